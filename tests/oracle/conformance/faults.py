"""Faulty implementations: each is `plain.py` with one realistic slip."""

import inspect
from dataclasses import dataclass

from oracle.conformance import plain

SOURCE = inspect.getsource(plain)
# The text of `agent` and of the estimate, neither of which `optimistic_step` calls.
AROUND_THE_SEARCH = "".join(map(inspect.getsource, (plain.agent, plain.estimate, plain.subspace)))


@dataclass(frozen=True)
class Fault:
    """`mistake` is the known mistake that must be named; with None, none may be."""

    operation: str
    name: str
    old: str
    new: str
    mistake: str | None = None

    @property
    def source(self):
        assert SOURCE.count(self.old) == 1, self.old
        return SOURCE.replace(self.old, self.new)

    def build(self):
        namespace = {"__name__": "faulty"}
        exec(compile(self.source, "faulty.py", "exec"), namespace)
        if self.old in AROUND_THE_SEARCH:  # the same code, whose answers may be remembered
            namespace["optimistic_step"] = plain.optimistic_step
        return namespace[self.operation]


GAIN = "gain = solve(S, B.T @ Psi[h + 1] @ A)"
VALUE = "Psi[h] = Q[h] + A.T @ Psi[h + 1] @ (A - B @ gain)"
PCA = "svd(X, full_matrices=False)[2][:rank].T"
GRAM = "gram = Z.T @ Z + identity"
INVERSE = "inv(Pa @ gram @ Pa + identity - Pa) @ Pa"
DATA = "P, Z = subspace(X, rank), np.hstack([X, U])"
C2 = "norm(E @ root, 2) ** 2 <= beta"
SPREAD = "np.sqrt(beta / sizes[:kept])"
CLIP = "clip(trial[:, :kept])"
PLAYED = "return riccati(M[:, :d], M[:, d:], Q, R)[0], M"
WINDOW = "states[:, :-1].reshape(-1, d), states[:, 1:].reshape(-1, d)"

# fmt: off
_TABLE = {
    "riccati": [
        ("sign", "K[h] = -gain", "K[h] = gain", "gain-sign"),
        ("sign-in-the-loop", GAIN, GAIN.replace("solve", "-solve"), "gain-sign"),
        ("next-state-cost", "Psi[h] = Q[h]", "Psi[h] = Q[h + 1]", "riccati-index"),
        ("next-control-cost", "S = R[h]", "S = R[min(h + 1, H - 2)]", "riccati-index"),
        ("first-control-cost", "S = R[h]", "S = R[0]", "constant-cost"),
        ("transposed", "Psi[-1] = Q[-1]", "Psi[-1], A = Q[-1], A.T", "transposed-dynamics"),
        ("one-transpose-lost", "Q[h] + A.T @", "Q[h] + A @"),
        ("diagonal-solve", GAIN, "gain = B.T @ Psi[h + 1] @ A / np.diag(S)[:, None]"),
        ("diagonal-R", "S = R[h]", "S = np.diag(np.diag(R[h]))"),
        ("reversed", "return K, Psi", "return K[::-1], Psi[::-1]", "reversed-time"),
        ("zero-terminal", "Psi[-1] = Q[-1]", "Psi[-1] = 0", "no-final-cost"),
        ("gain-off-by-1e-5", "K[h] = -gain", "K[h] = -gain * (1 + 1e-5)"),
        ("jitter-1e-9", "solve(S, ", "solve(S + 1e-9 * np.eye(du), "),
        ("truncated-inverse", "solve(S, B.T", "(pinv(S, 1e-4) @ B.T"),
        ("stops-when-settled", VALUE, VALUE + "\n        if np.allclose(Psi[h], Psi[h + 1]):\n"
         "            K[:h], Psi[:h] = K[h], Psi[h]\n            break"),
        ("inverts-A", "Psi[-1] = Q[-1]", "Psi[-1], A = Q[-1], inv(inv(A))"),
        ("writes-into-Q", "np.zeros((H, d, d))", "Q"),
    ],
    "optimal_cost": [
        ("printed-index", "return x1 @ values[0]", "return x1 @ values[1]", "cost-index"),
        ("no-noise", "+ noise_variance * sum(", "+ 0 * sum(", "noise-ignored"),
        ("noise-at-start", "np.trace, values[1:]", "np.trace, values", "noise-index"),
        ("deviation", "+ noise_variance * sum(", "+ noise_variance**2 * sum(", "noise-deviation"),
        ("sum-for-trace", "map(np.trace, ", "map(np.sum, "),
        ("printed-recursion", "Psi[h] = Q[h]", "Psi[h] = Q[h + 1]", "riccati-index"),
    ],
    "subspace": [
        ("centred", "svd(X, ", "svd(X - X.mean(axis=0), ", "centred-pca"),
        ("left-vectors", PCA, "svd(X)[0][:, :rank]", "transposed-data"),
        ("ascending", PCA, "np.linalg.eigh(X.T @ X)[1][:, :rank]", "weakest-directions"),
        ("columns-of-Vh", PCA, "svd(X)[2][:, :rank]"),
        ("normalised-rows", "svd(X, ", "svd(X / norm(X, axis=1)[:, None], "),
        ("keeps-every-tie", PCA, "(f := svd(X, False))[2][f[1] >= f[1][rank - 1] * (1 - 1e-9)].T"),
        ("first-1000-samples", "svd(X, ", "svd(X[:1000], "),
        ("few-iterations", PCA, "np.eye(X.shape[1])[:, :rank] + 0.1\n"
         "    for _ in range(60):\n        L = np.linalg.qr(X.T @ (X @ L))[0]"),
    ],
    "estimate": [
        ("truncated-inverse", INVERSE, "pinv(Pa @ gram @ Pa, 1e-5)"),
        ("shortcut", INVERSE, "Pa @ inv(gram) @ Pa", "proposition-3-shortcut"),
        ("ridge-half", GRAM, GRAM + " / 2", "ridge-half"),
        ("ridge-times-n", GRAM, GRAM + " * len(X)", "ridge-on-means"),
        ("ridge-off-by-1e-5", GRAM, GRAM + " * (1 + 1e-5)"),
        ("no-ridge-on-controls", GRAM, "gram = Z.T @ Z + np.diag(np.arange(len(Pa)) < len(P))"),
        ("centred", "svd(X, ", "svd(X - X.mean(axis=0), ", "centred-pca"),
        ("columns-are-samples", DATA, "X, U, X_next = X.T, U.T, X_next.T\n    " + DATA,
         "transposed-data"),
        ("pca-of-next", "P, Z = subspace(X,", "P, Z = subspace(X_next,", "pca-of-next-states"),
        ("raw-targets", "P, P @ X_next.T", "P, X_next.T", "targets-not-projected"),
        ("projects-afterwards", "Z @ Pa @ inverse", "Z @ inv(gram) @ Pa",
         "regression-before-projection"),
        ("inputs-reversed", DATA, DATA.replace("[X, U]", "[X, U[:, ::-1]]")),
        ("drops-last-sample", GRAM, "gram = Z[:-1].T @ Z[:-1] + identity"),
        ("coarse-pinv", INVERSE, "pinv(Pa @ gram @ Pa, 1e-2)"),
        ("projects-in-place", "    inverse = ", "    X_next @= P\n    inverse = "),
    ],
    "radii": [
        ("root-of-beta", "1 + 4 * C**2 * G**2 * H * k + G_prime",
         "np.sqrt(1 + 4 * C**2 * G**2 * H * k + G_prime)", "beta-root"),
        ("factor-2", "G_prime = m**2", "G_prime = 2 * m**2", "lemma-10-factor"),
        ("counts-from-0", "    C_max = ", "    k -= 1\n    C_max = ", "episode-index"),
        ("first-term-only", "max(terms)", "terms[0]"),
        ("root-8-lost", "2 * 2**0.5 * C_w**2", "2 * C_w**2"),
        ("rank-not-squared", "G_prime = m**2", "G_prime = m"),
    ],
    "membership": [
        ("norm-not-squared", C2, C2.replace(" ** 2", ""), "beta-root"),
        ("frobenius-c2", C2, C2.replace(", 2)", ")"), "frobenius-norm"),
        ("frobenius-c1", "len(V)), 2) <= G", "len(V))) <= G", "frobenius-norm"),
        ("frobenius-ball", "and norm(M, 2) <= C", "and norm(M) <= C", "frobenius-norm"),
        ("no-root", "norm(E @ root, 2)", "norm(E @ V, 2)", "gram-not-rooted"),
        ("no-c1", "return c1 and c2", "return c2", "c1-ignored"),
        ("no-ball", " and norm(M, 2) <= C", "", "norm-bound-ignored"),
        ("projects-on-the-left", "E - E @ augment(P, len(V))", "E - P @ E"),
        ("slack-1e-5", C2, C2 + " * (1 + 1e-5)"),
    ],
    "optimistic_step": [
        ("returns-estimate", "return M_k + move", "return M_k", "certainty-equivalence"),
        ("radius-beta", SPREAD, "beta / np.sqrt(sizes[:kept])", "beta-root"),
        ("frobenius-ball", CLIP, "trial[:, :kept] / max(norm(trial[:, :kept]), 1)",
         "frobenius-norm"),
        ("half-way", "return M_k + move", "return M_k + move / 2"),
        ("outside-by-1e-5", "return M_k + move", "return M_k + move * (1 + 1e-5)"),
    ],
    "agent": [
        ("sign", PLAYED, PLAYED.replace("return ", "return -"), "gain-sign"),
        ("no-optimism", "M = optimistic_step(M_k, P, V, beta, G, C, Q, R, x1, noise_variance)",
         "M = M_k", "certainty-equivalence"),
        ("plays-the-estimate", PLAYED, PLAYED.replace("M[", "M_k["), "gains-of-estimate"),
        ("first-gain-throughout", PLAYED, PLAYED.replace("[0], M", "[0][[0] * len(R)], M")),
        ("last-50-episodes", "    d = len(x1)\n",
         "    d, states, controls = len(x1), states[-50:], controls[-50:]\n"),
        ("joins-episodes", WINDOW,
         "(X := states[:, :-1].reshape(-1, d)), np.vstack([X[1:], states[-1, -1]])"),
    ],
}
# fmt: on

FAULTS = [Fault(operation, *row) for operation, rows in _TABLE.items() for row in rows]
