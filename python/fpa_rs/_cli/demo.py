"""`fpa-rs demo`."""

from argparse import Namespace

from .._calls.solve import solve
from .._models.options import Options
from .._parallel.ranks import Ranks
from ..datasets import nesterov
from . import output
from .common import options_of


def demo(options: Namespace, ranks: Ranks) -> bool:
    known = nesterov(options.rows, options.columns, options.density, seed=0, comm=ranks)
    result = solve(
        known.A,
        known.b,
        known.lam,
        threads=options.threads,
        comm=ranks,
        **options_of(Options, options).running(),
    )
    error = (result.objective - known.objective) / known.objective
    if options.json:
        output.print_json(
            output.facts_of(result) | {"optimum": known.objective, "error": error, "ranks": ranks.size}
        )
    else:
        problem = (
            f"Lasso, {options.rows} x {options.columns}, with {options.density:.0%} of its solution nonzero"
        )
        lines = {
            "problem": problem,
            "optimum": f"{known.objective:.10g}",
            "error": f"{error:.2g}, relative to that known optimum",
        }
        output.print_lines(lines | output.lines_of(result, ranks))
    return result.converged
