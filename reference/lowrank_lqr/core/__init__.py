"""Cost, model, Riccati, subspace, estimate and confidence set, on factored matrices."""
