"""From results to the terminal."""

import json
import math
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._parallel.ranks import Ranks

_MOST_ALIKE = 5


def print_notes(notes: Sequence[str]) -> None:
    """Many of one kind become one, so that they do not bury the rest."""
    for start, summary in (("Encoded ", "Encoded as indicators"), ("Filled ", "Filled in with their means")):
        if len(alike := [note for note in notes if note.startswith(start)]) > _MOST_ALIKE:
            names = (
                match[0] for note in alike if (match := re.search(r"""(['"]).*?\1(?= as | with )""", note))
            )
            notes = [f"{summary}: {', '.join(names)}.", *(note for note in notes if note not in alike)]
    for note in notes:
        print(f"fpa-rs: note: {printable(note)}", file=sys.stderr, flush=True)


def print_json(facts: dict[str, Any]) -> None:
    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: plain(entry) for name, entry in value.items()}
        if isinstance(value, (np.ndarray, list)):
            return [plain(entry) for entry in (value.tolist() if isinstance(value, np.ndarray) else value)]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(plain(facts)))


def print_lines(lines: dict[str, str]) -> None:
    width = max(map(len, lines))
    print("\n".join(f"{name:{width}}  {printable(text)}" for name, text in lines.items()))


def printable(text: str) -> str:
    return text if text.isprintable() else ascii(text)


def facts_of(result: Any) -> dict[str, Any]:
    return facts_of_run(result) | {"nonzeros": int(np.count_nonzero(result.x))}


def facts_of_run(result: Any) -> dict[str, Any]:
    names = ("objective", "gap", "converged", "status", "iterations", "seconds")
    return {name: getattr(result, name) for name in names}


def lines_of(result: Any, ranks: Ranks) -> dict[str, str]:
    return lines_of_run(result, ranks) | {"nonzeros": f"{np.count_nonzero(result.x)} of {result.x.size}"}


def lines_of_run(result: Any, ranks: Ranks) -> dict[str, str]:
    gap = (
        "none exists" if result.gap is None else f"{result.gap:.2g}, a proven bound on the objective's error"
    )
    steps = "1 iteration" if result.iterations == 1 else f"{result.iterations} iterations"
    where = f", on {ranks.size} ranks" if ranks.size > 1 else ""
    return {
        "objective": f"{result.objective:.10g}",
        "gap": gap,
        "status": "converged" if result.converged else f"not converged ({result.status})",
        "time": f"{result.seconds:.3g} s, {steps}{where}",
    }
