"""The whole d-dimensional confidence set, handled densely and without the optimism package."""

import numpy as np
import scipy.linalg

from lowrank_lqr import spec


class FullSet:
    def __init__(self, case):
        fit = case.region.estimate
        self.case, self.centre = case, fit.model.dense()
        self.dim, self.inputs = fit.model.dim, fit.model.inputs
        self.Q, self.R = case.cost.dense(self.dim, self.inputs)
        lift = scipy.linalg.block_diag(fit.basis, np.eye(self.inputs))
        self.P, self.V = fit.basis @ fit.basis.T, lift @ fit.gram @ lift.T
        self.along = (
            np.sqrt(case.region.beta) * np.linalg.inv(np.linalg.cholesky(fit.gram)) @ lift.T
        )
        self.across = case.region.subspace_radius * (np.eye(len(lift)) - lift @ lift.T)

    def value(self, M):
        return spec.optimal_cost(*spec.split(M), self.Q, self.R, self.case.x1, self.case.noise)

    def usage(self, M):
        """The share of G, β and C that M uses."""
        region = self.case.region
        return np.array(
            [
                spec.C1_distance(M, self.centre, self.P) / (region.subspace_radius + 1e-6),
                spec.C2_distance(M @ spec.P_aug(self.P, self.inputs), self.centre, self.V)
                / (region.beta + 1e-15),
                np.linalg.norm(M, 2) / region.norm_bound,
            ]
        )

    def _extreme(self, direction, member):
        """The extreme point of C1 ∩ C2 along `direction`, pulled toward `member` into C*."""
        M = self.centre + sum(
            scipy.linalg.polar(direction @ block.T)[0] @ block
            for block in (self.along, self.across)
        )
        most = max(self.case.region.norm_bound, np.linalg.norm(member, 2)) + 1e-12
        while np.linalg.norm(M, 2) > most:
            M = member + 0.5 * (M - member)
        return M

    def sample(self, rng, member):
        return self._extreme(rng.standard_normal(member.shape), member)

    def _rough(self, M):
        """J*, the gains and the value matrices, without `spec`'s error checks: this only steers."""
        (A, B), K, Psi = spec.split(M), [], [self.Q[-1]]
        for Q, R in zip(self.Q[-2::-1], self.R[::-1], strict=True):
            K.insert(0, -np.linalg.solve(R + B.T @ Psi[0] @ B, B.T @ Psi[0] @ A))
            Psi.insert(0, Q + A.T @ Psi[0] @ (A + B @ K[0]))
        x1, noise = self.case.x1, self.case.noise
        return x1 @ Psi[0] @ x1 + noise * np.trace(sum(Psi[1:])), K, Psi

    def attack(self, M, steps=8):
        """Frank-Wolfe on J* over all d dimensions, from the member M."""
        for _ in range(steps):
            least, K, Psi = self._rough(M)
            state, gradient = np.outer(self.case.x1, self.case.x1), 0
            for h, gain in enumerate(K):
                lift = np.vstack([np.eye(self.dim), gain])
                gradient += Psi[h + 1] @ M @ lift @ state @ lift.T
                state = M @ lift @ state @ lift.T @ M.T + self.case.noise * np.eye(self.dim)
            target = self._extreme(-gradient, M)
            trials = [M + share * (target - M) for share in (0.1, 0.4, 1)]
            if min(values := [self._rough(trial)[0] for trial in trials]) >= least:
                break  # every later step would be this one again
            M = trials[np.argmin(values)]
        return M

    def plain_step(self):
        """The model and the bound of the relaxation in all d dimensions."""
        case, region = self.case, self.case.region
        radii = region.subspace_radius, region.beta, region.norm_bound
        return spec.optimistic_model(
            self.centre, self.P, self.V, *radii, self.Q, self.R, case.x1, case.noise
        )
