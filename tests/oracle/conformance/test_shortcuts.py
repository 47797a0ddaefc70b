"""Deliberate shortcuts, each right on easy cases, are caught by the default run."""

import pytest

from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.plan import Interview, first_failure
from lowrank_lqr_checks.conformance.running import checked_options, select
from lowrank_lqr_checks.conformance.subjects.local import LocalSubject
from oracle.conformance.faults import GRAM, PCA, SPREAD, Fault

pytestmark = pytest.mark.usefixtures("worked_out_once")

START = "    d, width = M_k.shape\n"
RESULT = "return M_k + move"
HISTORY = "    d = len(x1)\n"
SOLVED = "    gains, values = riccati(M[:, :d], M[:, d:], Q, R)\n"

# fmt: off
SHORTCUTS = {
    "optimistic_step": {
        "first-gain-in-the-gradient": ("np.eye(d), gain]", "np.eye(d), gains[0]]"),
        "gains-reversed-in-the-gradient": ("zip(gains, ", "zip(gains[::-1], "),
        "one-linearisation": ("    D, shift = np.zeros((d, width)), 0\n",
            "    D, shift = np.zeros((d, width)), 0\n    D = -1e9 * objective(D)[1]\n"
            "    move = np.hstack([clip(D[:, :kept]), clip(D[:, kept:])]) @ spread\n"
            "    if norm(M_k + move, 2) < C:\n        return M_k + move\n    D = 0 * D\n"),
        "three-iterations": ("range(200)", "range(3)"),
        "outputs-stay-in-the-subspace": ("(slope + 4 * excess)", "P @ (slope + 4 * excess)"),
        "largest-ball-inside-C2": (SPREAD, "np.sqrt(beta / sizes[[0] * kept])"),
        "ten-widest-directions": (SPREAD, SPREAD + " * (np.arange(kept) >= kept - 10)"),
        "twenty-steps-ahead": (START, START + "    Q, R = Q[:21], R[:20]\n"),
        "no-noise-on-long-horizons": (START, START + "    noise_variance *= len(Q) < 20\n"),
        "ball-only-in-few-dimensions": (START, START + "    C = C if d < 10 else 1e3\n"),
        "C1-only-along-the-start": ("(slope + 4 * excess) @",
            "(slope + 4 * excess) @ "
            "augment(P + np.outer(o := x1 - P @ x1, o) / (o @ o + 1e-12), width) @"),
        "absolute-stopping-rule": ("abs(found[0] - value) < 1e-5",
            "abs(np.exp(found[0]) - np.exp(value)) < 1e-6"),
        "well-known-directions-dropped": (SPREAD,
            SPREAD + " * (sizes[:kept] < 300 * sizes[kept - 1])"),
        "B-is-trusted": (START, START + "    V = V + np.diag(1e7 * (np.arange(width) >= d))\n"),
    },
    "agent": {
        "diagonal-V": ("V = projected.T @ projected + Pa",
            "V = Pa @ np.diag(np.sum(projected**2, axis=0) + 1) @ Pa"),
        "first-256-episodes": (HISTORY,
            HISTORY + "    states, controls = states[:256], controls[:256]\n"),
        "gains-clipped": ("Q, R)[0], M", "Q, R)[0].clip(-10, 10), M"),
        "rank-at-most-32": (HISTORY, HISTORY + "    rank = min(rank, 32)\n"),
        "V-without-the-ridge": ("projected + Pa", "projected + 1e-9 * Pa"),
    },
    "riccati": {
        "single-precision-when-large": ("    return K, Psi",
            "    return (K, Psi) if d < 100 else (np.float32(K).astype(float), Psi)"),
    },
    "optimal_cost": {
        "traces-of-32-steps": ("np.trace, values[1:]", "np.trace, values[1:33]"),
    },
    "subspace": {
        "every-other-sample-when-many": (PCA, PCA.replace("X,", "X[:: 1 + len(X) // 3000],")),
    },
    "estimate": {
        "ridge-negligible-when-many": (GRAM, GRAM + " * (len(X) < 2000)"),
    },
    "radii": {
        "G-at-most-1": ("return 2 * max(terms), G,", "return 2 * max(terms), min(G, 1),"),
    },
    "membership": {
        "power-iteration": ("norm(M, 2) <= C\n",
            "norm(M @ (v := np.linalg.matrix_power(M.T @ M / norm(M)**2 * len(M), 30).sum(1)))"
            " <= C * norm(v)\n"),
    },
}
# These are right on every small case, so the large ones are asked first.
OF_SIZE = {
    "ten-widest-directions", "twenty-steps-ahead", "no-noise-on-long-horizons",
    "ball-only-in-few-dimensions", "first-256-episodes", "rank-at-most-32",
    "single-precision-when-large", "ridge-negligible-when-many",
}
# fmt: on


@pytest.mark.parametrize(
    ("operation", "name"), [(op, n) for op in SHORTCUTS for n in SHORTCUTS[op]]
)
def test_a_shortcut_is_caught_by_a_wrong_value(operation, name, study_seed):
    subject = LocalSubject({operation: Fault(operation, name, *SHORTCUTS[operation][name]).build()})
    interview = Interview(subject, OPERATIONS[operation], checked_options(study_seed, None, 0.02))
    first = select([f"{operation}/paper-size"]) if name in OF_SIZE else []
    failure = first_failure(interview, first + select([operation]))
    assert failure
    assert failure[1].got is not None, failure[1].message
