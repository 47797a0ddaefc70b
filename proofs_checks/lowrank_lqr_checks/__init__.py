"""Checks of the paper (`claims`) and of other implementations (`conformance`)."""
