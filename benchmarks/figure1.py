"""Reruns the paper's Figure 1: relative error against time, in one process or under mpirun."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import fpa_rs
import numpy as np
from fpa_rs._parallel import launcher
from fpa_rs.methods import FPA, GRock

#: Rows, columns, the solution's density, and the paper's number of processes.
PANELS = {
    "a": (2000, 10_000, 0.2, 16),
    "b": (2000, 10_000, 0.1, 16),
    "c": (2000, 10_000, 0.05, 16),
    "d": (5000, 100_000, 0.05, 32),
}
SEQUENTIAL, FLOOR = ("Gauss-Seidel", "ADMM"), 1e-7


def methods(processes: int) -> dict[str, Any]:
    return {
        "auto": "auto",
        "FPA": "fpa",
        "FPA, all blocks": FPA(rho=0),
        "FISTA": "fista",
        "GRock, 1 update": GRock(1),
        "GRock, P updates": GRock(processes),
        "Gauss-Seidel": "gauss_seidel",
        "ADMM": "admm",
    }


def curve(known: Any, method: Any, cap: float, **options: Any) -> tuple[Any, Any]:
    """The times, set-up included, and the least relative error by each."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(options.get("threads")):
        result = fpa_rs.solve(
            known.A,
            known.b,
            known.lam,
            method=method,
            tol=1e-9,
            max_time=cap,
            progress=False,
            callback=lambda state: state.objective <= (1 + FLOOR) * known.objective,
            **options,
        )
    errors = np.minimum.accumulate(result.history.objective) / known.objective - 1
    return result.history.seconds, np.maximum(errors, FLOOR)


def run_panel(panel: str, options: argparse.Namespace, comm: Any) -> dict[str, list[Any]]:
    rows, columns, density, processes = PANELS[panel]
    size, is_large = (round(rows * options.scale), round(columns * options.scale), density), panel == "d"
    draws, cap = (options.large_draws, options.large_cap) if is_large else (options.draws, options.cap)
    curves: dict[str, list[Any]] = {name: [] for name in methods(processes)}
    for seed in range(draws):
        known = fpa_rs.datasets.nesterov(*size, seed=seed, comm=comm)
        for name, method in methods(processes).items():
            if name not in SEQUENTIAL:
                curves[name].append(curve(known, method, cap, comm=comm))
        if comm is None or comm.rank == 0:  # As in the paper, these get one core.
            known = known if comm is None else fpa_rs.datasets.nesterov(*size, seed=seed)
            for name in SEQUENTIAL:
                curves[name].append(curve(known, methods(processes)[name], cap, threads=1))
        del known
    return curves


def mean_curve(draws: list[Any]) -> tuple[Any, Any]:
    """The geometric mean over the draws, from when all have begun."""
    times = np.geomspace(
        max(seconds[0] for seconds, _ in draws), max(seconds[-1] for seconds, _ in draws), 400
    )
    return times, np.exp(
        np.mean([np.interp(times, seconds, np.log(errors)) for seconds, errors in draws], axis=0)
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--panels", default="abcd", help="which of the four")
    parser.add_argument("--draws", type=int, default=10, help="for panels a to c")
    parser.add_argument("--large-draws", type=int, default=3, help="for panel d")
    parser.add_argument("--cap", type=float, default=10, help="seconds for each run in panels a to c")
    parser.add_argument("--large-cap", type=float, default=100, help="the same for panel d")
    parser.add_argument("--scale", type=float, default=1, help="the share of the paper's rows and columns")
    parser.add_argument("--out", type=Path, default="figure1.png", help="the picture")
    options, comm = parser.parse_args(), None
    if launcher.size() > 1:
        from mpi4py.MPI import COMM_WORLD as comm
    warnings.simplefilter("ignore", fpa_rs.ConvergenceWarning)
    panels = {panel: run_panel(panel, options, comm) for panel in options.panels}
    if comm is None or comm.rank == 0:
        report(panels, options)


def report(panels: dict[str, dict[str, list[Any]]], options: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 8), layout="constrained")
    for ax, (panel, curves) in zip(figure.subplots(2, 2).flat, panels.items(), strict=False):
        rows, columns, density, processes = PANELS[panel]
        size = f"{rows * options.scale:,.0f} x {columns * options.scale:,.0f}"
        title = f"({panel}) {size}, {density:.0%} nonzero, P = {processes}"
        print(f"{title}: seconds to relative errors of 1e-2, 1e-4 and 1e-6; last error")
        for name, draws in curves.items():
            times, errors = mean_curve(draws)
            ax.loglog(
                times,
                errors,
                "--" if name in SEQUENTIAL else "-",
                label=name,
                linewidth=2.4 if name in ("auto", "FPA") else 1.3,
            )
            reached = (
                f"{times[errors <= level][0]:7.3g}" if errors[-1] <= level else "      -"
                for level in (1e-2, 1e-4, 1e-6)
            )
            print(f"  {name:18}", *reached, f"  {errors[-1]:.0e}")
        ax.set(title=title, xlabel="seconds", ylabel="relative error", ylim=(1e-6, 30))
        ax.grid(alpha=0.25)
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=8, frameon=False, fontsize="small"
    )
    figure.savefig(options.out, dpi=100)


if __name__ == "__main__":
    main()
