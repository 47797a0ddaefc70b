"""Tests of ourselves: our numbers on hard problems, and the oracle on mutants."""
