"""A bound on the regret from the data alone, proved in docs/extensions/regret-certificate.md."""
