"""The losses that have settings. Each one's name in lower case stands for its defaults."""

from ._losses.named import Cox, Huber, Tweedie

__all__ = ["Cox", "Huber", "Tweedie"]


def __dir__() -> list[str]:
    return __all__
