"""The operations that an implementation may offer, in the order of the algorithm."""

from lowrank_lqr_checks.conformance.operations.agent import AGENT
from lowrank_lqr_checks.conformance.operations.control import OPTIMAL_COST, RICCATI
from lowrank_lqr_checks.conformance.operations.estimation import ESTIMATE, SUBSPACE
from lowrank_lqr_checks.conformance.operations.membership import MEMBERSHIP
from lowrank_lqr_checks.conformance.operations.radii import RADII
from lowrank_lqr_checks.conformance.operations.step import STEP

OPERATIONS = {
    operation.name: operation
    for operation in (RICCATI, OPTIMAL_COST, SUBSPACE, ESTIMATE, RADII, MEMBERSHIP, STEP, AGENT)
}
