"""Ours, not the paper's: proved learners, the regret certificate, auto, ARX models and pixels."""
