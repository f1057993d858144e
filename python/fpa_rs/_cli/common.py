"""From options to the library's arguments, and from results to files and text."""

import csv
import io
import json
import math
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks, saving
from .._base.extras import require
from .._losses.named import LOSSES
from .._parallel.ranks import Ranks
from .._penalties.penalty import L1L2, GroupL2, Penalty

if TYPE_CHECKING:
    from .._files.dataset import Dataset


def picked(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def reading(options: Namespace) -> dict[str, Any]:
    return picked(options, "header", "delimiter", "decimal", "encoding")


def running(options: Namespace) -> dict[str, Any]:
    return picked(options, "method", "tol", "max_iter", "max_time", "checkpoint")


def posing(options: Namespace, ranks: Ranks) -> dict[str, Any]:
    bounds = (0, None) if options.positive else None
    return picked(options, "loss", "intercept", "standardize", "threads") | {"bounds": bounds, "comm": ranks}


def shape(options: Namespace) -> Penalty:
    if options.groups is not None:
        return GroupL2(1.0, options.groups)
    return L1L2(1.0, checks.number("--ridge", options.ridge))


def training_data(options: Namespace, ranks: Ranks) -> tuple["Dataset", Any, Sequence[str]]:
    """This rank's data, the target, and the names of all columns. Checks first that results can be saved."""
    from .._files.loading import load
    from .._files.names import Numbers

    outputs = {
        flag: path
        for flag in ("out", "coefficients", "plot", "checkpoint")
        if (path := getattr(options, flag, None))
    }
    taken = [options.file.resolve(), Path(options.target or options.file).resolve()]
    for flag, path in outputs.items():
        if path.resolve() in taken and not saving.is_stream(path):
            raise ValueError(f"--{flag} {path} would overwrite another file of this command")
        taken.append(path.resolve())
        if ranks.rank == 0:
            saving.check_writable(f"--{flag}", path)
    if options.plot and _picture_format(options.plot) not in _new_figure().canvas.get_supported_filetypes():
        raise ValueError(f"--plot {options.plot} must end in a picture's format, such as .png, .pdf or .svg")

    data = load(options.file, comm=ranks, **picked(options, "target", "ignore", "groups"), **reading(options))
    if data.b is None:
        raise ValueError(
            f"{options.file} has no target: give --target with a column's number or another file"
        )
    if data.b.dtype.kind == "U" and options.loss == "squared":
        raise ValueError(
            f"the target {data.target!r} is text: give --loss logistic for two classes, or another --target"
        )
    if LOSSES[options.loss].classifies and len(classes := np.unique(data.b)) != 2:
        listed = ", ".join(map(repr, classes[:5].tolist())) + (", ..." if len(classes) > 5 else "")
        raise ValueError(
            f"--loss {options.loss} needs two classes, "
            f"but the target {data.target!r} has {len(classes)}: {listed}"
        )
    parts = ranks.objects(data.names)
    names = (
        Numbers.joined(parts)
        if isinstance(data.names, Numbers)
        else [name for part in parts for name in part]
    )
    if not names:
        raise ValueError(f"{options.file} has no columns besides the target: does it need --delimiter?")
    return data, data.b, names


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
        if isinstance(value, (np.ndarray, list)):
            return [plain(entry) for entry in (value.tolist() if isinstance(value, np.ndarray) else value)]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps({name: plain(value) for name, value in facts.items()}))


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
        "nonzeros": f"{np.count_nonzero(result.x)} of {len(result.x)}",
    }
