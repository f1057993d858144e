"""The pictures behind each result's `plot`."""

from typing import Any

import numpy as np

from .._base.extras import require
from .._base.types import Floats

#: Coefficients beyond the leading few are drawn in grey, and beyond these many not at all.
_NAMED, _DRAWN = 10, 2000
_MEASURES = {"mse": "mean squared error", "mae": "mean absolute error", "auc": "area under the ROC curve"}


def _axes(ax: Any) -> Any:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot", "plotting").subplots(
            figsize=(7.5, 4.5), layout="constrained"
        )[1]
    ax.grid(alpha=0.25)
    return ax


def _lam_axis(ax: Any, lams: Floats) -> None:
    """From strong to weak, the way a path runs."""
    if (lams > 0).all():
        ax.set_xscale("log")
    elif lams.any():
        ax.set_xscale("symlog", linthresh=lams[lams > 0].min())
    ax.set_xlabel("lam")
    ax.xaxis.set_inverted(True)


def convergence(history: Any, ax: Any) -> Any:
    ax, has_gap = _axes(ax), np.isfinite(history.gap).any()
    errors = history.gap / np.maximum(np.abs(history.objective), 1e-300) if has_gap else history.stationarity
    shown = np.isfinite(errors) & (errors > 0)
    ax.semilogy(history.seconds[shown], errors[shown], marker="o" if shown.sum() <= 60 else "", markersize=4)
    ax.set(
        xlabel="seconds", ylabel="duality gap / objective" if has_gap else "stationarity", title="Convergence"
    )
    ax.set_xlim(left=0)
    return ax


def _count_axis(ax: Any, lams: Floats, counts: Any, note: str = "") -> None:
    """Along the top, the number of nonzeros."""
    at = np.unique(np.linspace(0, len(lams) - 1, 9).round().astype(int))
    top = ax.secondary_xaxis("top")
    top.set_xticks(lams[at], [f"{count:,.0f}" for count in counts[at]])
    top.set_xticks([], minor=True)
    top.set_xlabel(f"nonzero coefficients{note}")
    ax.yaxis.set_major_formatter("{x:.6g}")  # A common factor would be written over the counts.


def _plain(text: Any) -> str:
    return "".join(c if c.isprintable() else " " for c in str(text)[:40]).replace("$", r"\$")


def coefficients(path: Any, names: Any, ax: Any) -> Any:
    """Each times its column's spread, where that is known, so that all are in the units of the prediction.

    Complex ones are drawn by their moduli.
    """
    x, outputs = path.sparse_x, path.intercepts[0].size
    x = abs(x) if x.dtype.kind == "c" else x
    if names is not None and len(names) * outputs != x.shape[1]:
        raise ValueError(
            f"names must have one entry for each column ({x.shape[1] // outputs}), but has {len(names)}"
        )
    ax, order, counts = _axes(ax), np.argsort(-path.lams), np.diff(x.indptr)
    if path.spreads is not None:
        x.data *= path.spreads[x.indices // outputs]
    sizes = np.zeros(x.shape[1])
    np.maximum.at(sizes, x.indices, np.abs(x.data))
    used = np.flatnonzero(sizes)
    used = used[np.argsort(-sizes[used], kind="stable")][:_DRAWN]
    lams, x = path.lams[order], x[:, used].toarray()[order]
    if len(used) > _NAMED:
        ax.plot(lams, x[:, _NAMED:], color="0.75", linewidth=0.6)
    lines, labels = [ax.plot(lams, values, linewidth=1.6)[0] for values in x.T[:_NAMED]], []
    for column, output in (divmod(entry, outputs) for entry in used[:_NAMED].tolist()):
        which = f" ({_plain(output if path.classes is None else path.classes[output])})" * (outputs > 1)
        labels.append((f"column {column}" if names is None else _plain(names[column])) + which)
    if lines:
        ax.legend(lines, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    _lam_axis(ax, lams)
    _count_axis(ax, lams, counts[order])
    ax.set_ylabel("coefficient" if path.spreads is None else "effect: coefficient times the column's spread")
    return ax


def validation_curve(result: Any, ax: Any) -> Any:
    ax, order = _axes(ax), np.argsort(-result.lams)
    lams, means, errors = result.lams[order], result.mean_scores[order], result.standard_errors[order]
    ax.plot(lams, means, label="mean over the folds")
    ax.fill_between(lams, means - errors, means + errors, alpha=0.2, label="one standard error")
    ax.axvline(result.best_lam, color="C1", linestyle="--", label=f"best lam, {result.best_lam:.3g}")
    ax.axvline(
        result.lam_1se, color="C2", linestyle=":", label=f"one-standard-error lam, {result.lam_1se:.3g}"
    )
    _lam_axis(ax, lams)
    if result.nonzeros is not None:
        _count_axis(ax, lams, result.nonzeros[order], ", mean over the folds")
    loss = f"mean {result.loss or ''} loss".replace("_", " ").replace("  ", " ")
    ax.set_ylabel(f"held-out {_MEASURES.get(result.score, loss if result.score == 'loss' else result.score)}")
    ax.legend(fontsize="small")
    return ax
