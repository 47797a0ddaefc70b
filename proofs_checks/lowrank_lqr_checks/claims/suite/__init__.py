"""The evidence for each statement, which `lowrank-lqr-check claims` and the tests gather."""
