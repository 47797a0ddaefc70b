"""The command `lowrank-lqr`."""
