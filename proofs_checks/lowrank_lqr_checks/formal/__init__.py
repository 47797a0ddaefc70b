"""Proofs in Coq, tied to the Python. See docs/formal.md."""
