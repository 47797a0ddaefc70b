"""Studies and benchmarks. Only `lowrank-lqr reproduce` and `bench` import them."""
