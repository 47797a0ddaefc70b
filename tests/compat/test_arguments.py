"""Every argument of every public callable is used or refused by name, whatever it is given."""

import re
import warnings

import gymnasium
import numpy as np
import pytest

import lowrank_lqr as lq
from compat.calls import COST, ENV, NAMESPACES, RESULTS, ROWS, A, B
from support.paths import ROOT

BOOLS = [True, False, np.True_, np.array(True)]
NEVER_NUMBERS = ["text", 1j, object(), {}, np.nan]
ODD = [
    *BOOLS,
    [True],
    None,
    -1,
    0.5,
    [0.5],
    np.array([1.0]),
    [],
    [[1, 2], [3]],
    np.ones((2,) * 5),
    10**12,
    10**400,
]
SIZES = {"dim", "inputs", "rank", "horizon", "draws", "columns", "max_dim", "max_horizon"}

pytestmark = pytest.mark.usefixtures("cli")  # for its empty folder


def outcome(row, name, value):
    try:
        row.call(**{name: value})
    except lq.InputError:
        return "refused"
    except Exception as error:
        return f"{type(error).__name__}: {error}"[:120]
    return "used"


def is_number(value):
    return type(value) in (int, float)


def test_every_public_callable_has_a_row():
    public = {
        name for space in NAMESPACES for name in space.__all__ if callable(getattr(space, name))
    }
    assert public - RESULTS - ROWS.keys() == set()
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    methods = {
        f"{owner}.{method}"
        for owner, members in re.findall(r"^\| `([A-Z]\w+)[^|]*\|(.*)", page, re.M)
        for method in re.findall(r"`(\w+)\([^)]", members)
    }
    methods = {re.sub(r"^(Agent|Learner)\.", "LowRankOFU.", method) for method in methods}
    assert "Plan.expected_cost" in methods
    assert methods - ROWS.keys() == set()


@pytest.mark.parametrize("label", ROWS)
def test_a_bad_argument_is_an_input_error(label):
    row, wrong = ROWS[label], []
    row.call()
    # Any truth value will do for a switch.
    for name in (name for name in row.parameters if not isinstance(row.good(name), bool)):
        number = is_number(row.good(name))
        for value in NEVER_NUMBERS + ODD:
            strict = number and any(value is each for each in NEVER_NUMBERS)
            strict |= name in SIZES and any(value is each for each in BOOLS)
            strict |= name in SIZES and type(value) is int and value > 1e9
            if (found := outcome(row, name, value)) != "refused" and (strict or found != "used"):
                wrong.append(f"{name}={value!r:.30}: {found}")
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize("label", ROWS)
def test_numpy_numbers_and_float32_arrays_just_work(label):
    row = ROWS[label]
    good = {name: row.good(name) for name in row.parameters}
    for forms in (
        {int: np.int64, float: np.float32, np.ndarray: np.float32},
        {int: np.array, float: np.array, np.ndarray: np.ndarray.tolist},
    ):
        changes = {name: forms[type(x)](x) for name, x in good.items() if type(x) in forms}
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            row.call(**changes)


@pytest.mark.parametrize(
    ("label", "change"),
    [
        ("Cost.per_step", {"Qs": [1, "2"]}),
        ("ConfidenceSet.contains", {"closed_loop": (COST, "2")}),
        ("ConfidenceSet.contains", {"closed_loop": COST}),
        ("optimistic_step", {"seed": [0, None]}),
        ("read_log", {"states": [True]}),
        ("solve_model", {"model": (A, B)}),
    ],
)
def test_the_parts_of_an_argument_are_checked_too(label, change):
    with pytest.raises(lq.InputError):
        ROWS[label].call(**change)


@pytest.mark.parametrize("change", [{"noise_std": [0.1]}, {"exploration": np.array([1.0])}])
def test_a_size_for_all_coordinates_is_not_a_list(change):
    with pytest.raises(lq.InputError, match="one number for all coordinates"):
        ROWS["learn_controller"].call(**change)


def test_a_bool_is_0_or_1():
    plan, expected = (lq.solve_lqr(one, one, lq.Cost(one, one, 3)) for one in (True, 1))
    assert plan.expected_cost([1], noise_variance=False) == expected.expected_cost([1]) == 1.6
    ridge = lq.Settings(dim=3, inputs=1, rank=2, ridge=True).ridge
    assert (ridge, type(ridge)) == (1, float)
    np.testing.assert_array_equal(*(ENV.reset(seed=seed)[0] for seed in (True, 1)))


def test_numpy_numbers_are_stored_as_plain_ones():
    constants = lq.Constants(noise_bound=np.array(0.5), start_eigenvalue=np.float32(0.25))
    sizes = {"dim": np.int32(3), "inputs": np.array(1), "rank": np.uint8(2), "seed": np.int64(1)}
    settings = lq.Settings(**sizes, ridge=np.array([2.0]), constants=constants)
    lq.save_learner(lq.LowRankOFU(lq.Cost(1, 1, np.int64(3)), settings), "learner.npz")
    assert lq.load_learner("learner.npz").settings == settings
    assert "np." not in repr(settings)
    assert "array" not in repr(settings)


@pytest.mark.filterwarnings("ignore:.*precision lowered")  # gymnasium's, as it makes the wrapper
def test_float32_observations_raise_no_warning():
    env = gymnasium.wrappers.DtypeObservation(lq.envs.LowRankLinear(3, 2, 1, 3), np.float32)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        episode = ROWS["play_episode"].call(env=env, seed=np.int64(1))
    assert (episode.ending, episode.states.dtype) == ("completed", np.float64)
