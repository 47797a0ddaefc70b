"""A bound on the regret from the data alone. docs/regret-certificate.md has the proofs."""
