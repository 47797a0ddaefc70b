"""The command `lowrank-lqr-check`."""
