"""Seeds for the tests that learn something. `pytest --seed-shift N` moves them all."""

shift = 0


def seed(number=0):
    """The seed that stands for `number` in this run. Two shifts share no seed."""
    return number + 10_000 * shift
