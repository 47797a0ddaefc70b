"""Hypothesis strategies for well-conditioned problems, where tolerances can be tight."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

import lowrank_lqr as lq
from support.cases import COST_KINDS, random_cost, random_model


@dataclass
class Problem:
    rng: np.random.Generator
    model: lq.Model
    cost: lq.Cost

    @property
    def dense(self):
        """A, B, Q and R, as the spec layer takes them."""
        sizes = self.model.dim, self.model.inputs
        return (*lq.spec.split(self.model.dense()), *self.cost.dense(*sizes))


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rank, inputs = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    dim, horizon = rank + draw(st.integers(0, 6)), draw(st.integers(2, 8))
    cost = random_cost(rng, draw(st.sampled_from(COST_KINDS)), dim, inputs, horizon)
    return Problem(rng, random_model(rng, dim, rank, inputs), cost)


def assert_close(got, expected, relative=1e-9):
    """Agreement relative to the size of the whole expected array."""
    np.testing.assert_allclose(got, expected, rtol=0, atol=relative * np.abs(expected).max())
