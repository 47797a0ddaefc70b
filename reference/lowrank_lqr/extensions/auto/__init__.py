"""Learners that choose their exploration, units, ridge and rank from the data."""
