"""What `help()` shows of the public functions."""

import doctest
import inspect
import re

import pytest

from lowrank_lqr_checks import claims, strategies

PUBLIC = [getattr(module, name) for module in (claims, strategies) for name in module.__all__]
FUNCTIONS = [each for each in PUBLIC if inspect.isfunction(each)]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_docstring_has_every_argument_and_a_true_example(function):
    parameters, rest = inspect.getdoc(function).split("Parameters\n")[1].split("Returns\n")
    assert set(inspect.signature(function).parameters) <= set(re.findall(r"\w+", parameters))
    assert "Raises\n" in rest
    example = doctest.DocTestParser().get_doctest(rest, vars(claims).copy(), "", None, 0)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed
