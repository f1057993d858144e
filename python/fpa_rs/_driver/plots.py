"""The pictures behind each result's `plot`."""

from typing import Any

import numpy as np

from .._base.extras import require
from .._base.types import Floats

#: Coefficients beyond the leading few are drawn in grey, and beyond these many not at all.
_NAMED, _DRAWN = 10, 2000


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


def coefficients(lams: Floats, x: Any, names: Any, ax: Any) -> Any:
    if names is not None and len(names) != x.shape[1]:
        raise ValueError(f"names must have one entry for each column ({x.shape[1]}), but has {len(names)}")
    ax, order = _axes(ax), np.argsort(-lams)
    used = np.unique(x.indices)
    used = (
        used[np.argsort(-abs(x[:, used]).max(axis=0).toarray().ravel(), kind="stable")][:_DRAWN]
        if len(used)
        else used
    )
    x = x[:, used].toarray()[order]
    if len(used) > _NAMED:
        ax.plot(lams[order], x[:, _NAMED:], color="0.75", linewidth=0.6)
    lines = [ax.plot(lams[order], values, linewidth=1.6)[0] for values in x.T[:_NAMED]]
    labels = [
        f"column {column}" if names is None else str(names[column])[:40].replace("$", r"\$")
        for column in used[:_NAMED]
    ]
    if lines:
        ax.legend(lines, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    _lam_axis(ax, lams)
    ax.set(ylabel="coefficient", title="Coefficient path")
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
    ax.set(ylabel="held-out loss", title="Cross-validation")
    ax.legend(fontsize="small")
    return ax
