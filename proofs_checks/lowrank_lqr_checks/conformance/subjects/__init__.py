"""The ways of reaching an implementation: in this process, or through JSON lines."""
