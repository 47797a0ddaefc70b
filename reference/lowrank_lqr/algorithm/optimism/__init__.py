"""The optimistic step: a feasible model, and a proof of how far from the best it can be.

docs/extensions/optimism.md derives the relaxation that these modules share.
"""
