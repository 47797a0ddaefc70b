"""Episodes, exact regret, runs and the studies built on them."""
