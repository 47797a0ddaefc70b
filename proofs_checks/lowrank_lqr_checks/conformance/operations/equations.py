"""The equations that a failure cites, with the paper's numbers and in the reading we implement."""

STAGE_COST = "eq. 1: c[h] = x[h]' Q[h] x[h] + u[h]' R[h] u[h]"
GAIN = "eq. 3: K[h] = -inv(R[h] + B' Psi[h+1] B) B' Psi[h+1] A"
TERMINAL = "eq. 4: Psi[H-1] = Q[H-1]"
RICCATI = "eq. 4, index corrected: Psi[h] = Q[h] + A' Psi[h+1] (A + B K[h])"
OPTIMAL_COST = "eq. 5, index corrected: J = x1' Psi[0] x1 + noise_variance * sum(tr Psi[1:])"
PROJECTOR = "eq. 13: P = L L', with L the top `rank` right singular vectors of X, uncentred"
ESTIMATE = "eq. 14-15: M = P X_next' Z Pa pinv(Pa (Z'Z + I) Pa), with Z = [X U], Pa = diag(P, I)"
GRAM = "eq. 15: V = Pa (Z'Z + I) Pa, with Z = [X U], Pa = diag(P, I)"
C1 = "eq. 16: ||(M - M_k)(I - Pa)||_2 <= G, with Pa = diag(P, I)"
C2 = "eq. 17: ||(M - M_k) V^(1/2)||_2^2 <= beta"
C_STAR = "eq. 23: ||M||_2 <= C"
OPTIMISM = "eq. 18: M minimises J*(M, x1) over the confidence set"
CONTROL_LAW = "eq. 19: u[h] = K[h] x[h], with K the optimal gains of the chosen model"
WARM_UP = (
    "Algorithm 1: K_min = 2 max((H log(m/delta) / lambda)^4, Cmax^2 H log(d/delta) / lambda^2)"
)
SUBSPACE_RADIUS = (
    "eq. 26: G = D / (k lambda - k^(3/4) H log(m/delta) - D), with "
    "D = Cmax sqrt(H k log(d/delta)) and Cmax = 4 Cw + 2 sqrt(2) Cw^2"
)
BETA = "eq. 27: beta = 1 + 4 C^2 G^2 H k + m^2 Cw^2 log(sqrt(1 + H k C^2 / m) / delta)"
