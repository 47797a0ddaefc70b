"""Test vectors: the suite's cases as files, for code that cannot be called."""
