"""Libraries that only some features need."""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = {"sklearn": "scikit-learn", "python_calamine": "python-calamine"}.get(
            name := module.partition(".")[0], name
        )
        advice = f"pip install {package}, or install fpa_rs with its [{extra}] extra"
        raise ImportError(f"{purpose} needs {package}: {advice}", name=name) from error
