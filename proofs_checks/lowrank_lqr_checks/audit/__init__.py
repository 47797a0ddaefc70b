"""Replay a recorded run, and find its first departure from the algorithm."""
