"""Warnings that point at the caller's line."""

import os
import sys
import warnings


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    package, frame, level = os.path.dirname(os.path.dirname(__file__)) + os.sep, sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
