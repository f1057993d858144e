"""From results to files and text."""

import csv
import io
import json
import math
import re
import sys
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base import saving
from .._base.extras import require
from .._parallel.ranks import Ranks

_MOST_ALIKE = 5


def check_outputs(options: Namespace, ranks: Ranks, inputs: Iterable[Any]) -> None:
    """Fails now, rather than after the work whose results are to be saved."""
    taken = [Path(given).resolve() for given in inputs if given]
    for flag in ("out", "coefficients", "plot", "checkpoint"):
        if path := getattr(options, flag, None):
            if path.resolve() in taken and not saving.is_stream(path):
                raise ValueError(f"--{flag} {path} would overwrite another file of this command")
            taken.append(path.resolve())
            if ranks.rank == 0:
                saving.check_writable(f"--{flag}", path)
    plot = getattr(options, "plot", None)
    if plot and _picture_format(plot) not in _new_figure().canvas.get_supported_filetypes():
        raise ValueError(f"--plot {plot} must end in a picture's format, such as .png, .pdf or .svg")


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


def _new_figure() -> Any:
    return require("matplotlib.figure", "plot", "--plot").Figure(figsize=(7.5, 4.5), layout="constrained")


def _picture_format(path: Path) -> str:
    return path.suffix[1:].lower() or "png"


def save_plot(path: Path, result: Any, **options: Any) -> None:
    figure = _new_figure()
    result.plot(figure.subplots(), **options)
    with saving.replacing(path) as file:
        figure.savefig(file, format=_picture_format(path), dpi=130)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow(
            "'" + cell if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell
            for cell in row
        )
    return text.getvalue()


def save_csv(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    text = csv_text(rows)
    with saving.replacing(path) as file:
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))  # Excel needs the mark.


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
    names = ("objective", "gap", "converged", "status", "iterations", "seconds")
    return {name: getattr(result, name) for name in names} | {"nonzeros": int(np.count_nonzero(result.x))}


def lines_of(result: Any, ranks: Ranks) -> dict[str, str]:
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
        "nonzeros": f"{np.count_nonzero(result.x)} of {result.x.size}",
    }
