"""What `lowrank-lqr run --check` runs after every episode."""

from lowrank_lqr_checks.claims.monitor.watch import InvariantMonitor

__all__ = ["InvariantMonitor"]
