"""The losses that have settings. Each one's name in lower case stands for its defaults."""

from ._losses.cox import Cox
from ._losses.huber import Huber
from ._losses.tweedie import Tweedie

__all__ = ["Cox", "Huber", "Tweedie"]


def __dir__() -> list[str]:
    return __all__
