"""Our own lemmas: `repair_n` is Lemma Rn of docs/extensions/theorem.md, and `bound_n` is Lemma Bn
of docs/extensions/regret-certificate.md. Each inequality of a lemma is one of its `Check.parts`."""
