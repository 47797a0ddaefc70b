"""Shortcuts that only rest, idle inputs, repeats, spikes, mixed units or levels show are caught."""

import pytest

from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.plan import Interview, first_failure
from lowrank_lqr_checks.conformance.running import checked_options, select
from lowrank_lqr_checks.conformance.subjects.local import LocalSubject
from oracle.conformance.faults import DATA, GAIN, INVERSE, SPREAD, VALUE, Fault
from oracle.conformance.test_shortcuts import HISTORY, START

pytestmark = pytest.mark.usefixtures("worked_out_once")

FIRST = "    Psi[-1] = Q[-1]\n"
COST = "    values = riccati(A, B, Q, R)[1]\n"

ORDINARY = {
    "riccati": {
        "weak-inputs-switched-off": (
            FIRST,
            FIRST + "    B = B * (norm(B, axis=0) > 1e-4 * norm(B))\n",
        ),
        "small-couplings-dropped": (
            FIRST,
            FIRST + "    A = A * (np.abs(A) > 1e-7 * np.abs(A).max())\n",
        ),
        "gain-reused-when-R-repeats": (
            GAIN,
            "gain = gain if 0 < h < H - 3 and (R[h] == R[h + 1]).all() and (R[h] != "
            "R[0]).any() else " + GAIN[7:],
        ),
        "pinv-cut-at-1e-6": ("solve(S, B.T", "(pinv(S, 1e-6) @ B.T"),
        "jitter-relative-to-the-largest": ("solve(S, ", "solve(S + 1e-13 * norm(S) * np.eye(du), "),
        "resting-states-cost-nothing-later": (
            VALUE,
            VALUE + "\n        Psi[h] *= np.outer(*[A.any(axis=0) | ~A.any() | (np.diag(A) "
            "== 0).all()] * 2)",
        ),
    },
    "optimal_cost": {
        "small-coordinates-of-the-start-dropped": (
            "    values = riccati(A, B, Q, R)[1]\n",
            "    values = riccati(A, B, Q, R)[1]\n    x1 = x1 * (np.abs(x1) > 1e-5 * "
            "np.abs(x1).max())\n",
        ),
        "cost-spikes-capped": (
            "    values = riccati(A, B, Q, R)[1]\n",
            "    Q = Q.clip(max=1e3 * np.median(Q.max(axis=(1, 2))))\n    values = "
            "riccati(A, B, Q, R)[1]\n",
        ),
        "no-noise-in-resting-states": (
            "map(np.trace, values[1:])",
            "np.diag(v) @ (A.any(axis=1) | B.any(axis=1) | (len(A) < 3)) for v in values[1:]",
        ),
        "cheap-inputs-floored": (
            COST,
            "    R = R + 1e-9 * R.max() * np.eye(R.shape[1]) * "
            "(np.linalg.cond(R).max() > 1e6)\n" + COST,
        ),
    },
    "subspace": {
        "outlying-samples-dropped": (
            "svd(X, ",
            "svd(X[(n := norm(X, axis=1)) <= 30 * np.median(n[n > 0])], ",
        ),
        "constant-states-dropped": (
            "svd(X, ",
            "svd(X * (np.ptp(X, axis=0) > 0 if len(X) > 1 else 1), ",
        ),
        "leading-rest-ends-the-data": (
            "svd(X, ",
            "svd(X[: (np.flatnonzero(~X.any(axis=1))[1:].tolist() or [len(X)])[0]], ",
        ),
        "consecutive-repeats-dropped": (
            "svd(X, ",
            "svd(X[np.append(True, np.diff(X, axis=0).any(axis=1)) | (len(X) < 10)], ",
        ),
    },
    "estimate": {
        "samples-without-input-dropped": (
            DATA,
            DATA + "\n    Z = Z * (U.any(axis=1) | ~U.any())[:, None]",
        ),
        "held-states-dropped": (DATA, DATA + "\n    Z = Z * (X != X_next).any(axis=1)[:, None]"),
        "input-spikes-clipped": (
            DATA,
            "U = U.clip(-(most := 50 * np.median(np.abs(U)) or np.inf), most)\n    " + DATA,
        ),
        "rows-at-rest-dropped": (DATA, DATA + "\n    Z = Z * X.any(axis=1)[:, None]"),
        "zero-targets-taken-for-padding": (
            DATA,
            DATA + "\n    Z = Z * X_next.any(axis=1)[:, None]",
        ),
        "tiny-inputs-taken-for-idle": (
            DATA,
            "U = U * (norm(U, axis=0) > 2e-3 * norm(U))\n    " + DATA,
        ),
        "constant-input-taken-for-offset": (
            DATA,
            "U = U * ((np.ptp(U, axis=0) > 0) | (len(U) < 2))\n    " + DATA,
        ),
        "signs-read-as-actions": (
            DATA,
            "U = (U + 1) / 2 if set(U.flat) == {-1, 1} else U\n    " + DATA,
        ),
        "actions-read-as-signs": (
            DATA,
            "U = 2 * U - 1 if set(U.flat) == {0, 1} else U\n    " + DATA,
        ),
        "pinv-cut-at-1e-7": (INVERSE, "pinv(Pa @ gram @ Pa, 1e-7)"),
    },
    "radii": {
        "noise-floor": ("    C_max = ", "    C_w = max(C_w, 1e-9)\n    C_max = "),
        "no-noise-no-warm-up": ("return 2 * max(terms),", "return 2 * max(terms) * (C_w > 0),"),
    },
    "membership": {
        "weak-directions-of-V-dropped": (
            "values.clip(0)",
            "values * (values > 1e-7 * values.max())",
        ),
        "idle-inputs-unconstrained": (
            "    E = M - M_k\n",
            "    E = (M - M_k) * (M_k.any(axis=0) | (np.arange(len(V)) < len(P)))\n",
        ),
        "V-regularised-by-its-size": (
            "values.clip(0)",
            "values.clip(0) + 1e-8 * values.max() * (values > 0.5) * (values.max() > 1e8)",
        ),
        "zero-model-taken-for-unset": ("    E = M - M_k\n", "    E = (M - M_k) * M.any()\n"),
        "zero-estimate-taken-for-no-data": ("    E = M - M_k\n", "    E = (M - M_k) * M_k.any()\n"),
        "dead-states-unconstrained": (
            "    E = M - M_k\n",
            "    E = (M - M_k) * (np.diag(P) > 1e-20)[:, None]\n",
        ),
    },
    "optimistic_step": {
        "V-floored": (SPREAD, "np.sqrt(beta / np.maximum(sizes[:kept], 1e-6 * sizes[0]))"),
        "rank-of-V-by-a-cut": (
            "kept = round(np.trace(P)) + width - d",
            "kept = np.linalg.matrix_rank(V, 1e-8 * norm(V, 2))",
        ),
        "zero-coordinates-of-the-start-skipped": (
            START,
            START + "    x1 = x1 * (x1.all() or not x1.any() or d < 4)\n",
        ),
    },
    "agent": {
        "episodes-from-rest-dropped": (
            HISTORY,
            HISTORY + "    states, controls = (each[states[:, 0].any(axis=1)] for each in "
            "(states, controls))\n",
        ),
        "repeated-episodes-merged": (
            HISTORY,
            HISTORY + "    first = np.unique(states, axis=0, return_index=True)[1]\n    "
            "states, controls = states[first], controls[first]\n",
        ),
        "episodes-without-input-dropped": (
            HISTORY,
            HISTORY + "    moved = controls.any(axis=(1, 2)) | ~controls.any()\n    states, "
            "controls = states[moved], controls[moved]\n",
        ),
        "episodes-with-a-spike-dropped": (
            HISTORY,
            HISTORY + "    calm = (top := np.abs(states).max(axis=(1, 2))) < 20 * "
            "np.median(top)\n    states, controls = states[calm], controls[calm]\n",
        ),
        "held-controls-dropped-from-V": (
            "    V = projected.T",
            "    projected[1:] *= np.diff(U, axis=0).any(axis=1)[:, None]\n    V = projected.T",
        ),
    },
}


@pytest.mark.parametrize(("operation", "name"), [(op, n) for op in ORDINARY for n in ORDINARY[op]])
def test_a_shortcut_is_caught_by_a_wrong_value(operation, name):
    subject = LocalSubject({operation: Fault(operation, name, *ORDINARY[operation][name]).build()})
    interview = Interview(subject, OPERATIONS[operation], checked_options(0, None, 0.02))
    checks = [c for c in select([operation]) if c.name in ("ordinary", "start-and-noise")]
    failure = first_failure(interview, checks)
    assert failure
    assert failure[1].got is not None, failure[1].message
