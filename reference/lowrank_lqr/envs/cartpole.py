"""CartPole-v1, seen through its rendered frames."""


class PixelCartPole:
    """Under construction."""
