"""Algorithm 1 and the baselines, behind one small protocol."""
