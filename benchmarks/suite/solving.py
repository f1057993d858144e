"""Time, counted work and memory of the default method in each regime, and of the paper's iteration."""

from typing import Any

import numpy as np

from .problems import GENERATED, best_time, paper

COUNTED = ["products", "gram", "compact_copy", "second_order", "reduction", "screening", "continuation"]


class Default:
    params = (list(GENERATED),)
    param_names = ("case",)
    number, repeat, rounds, warmup_time, timeout = 1, (3, 15, 2.0), 2, 0, 300

    def setup(self, name: str) -> None:
        self.case = GENERATED[name]()

    def time_solve(self, name: str) -> None:
        self.case.solve()

    def peakmem_solve(self, name: str) -> None:
        self.case.solve()

    def track_iterations(self, name: str) -> int:
        return int(np.sum(self.case.solve().iterations))

    def track_passes(self, name: str) -> float:
        return self.case.solve().passes

    track_iterations.unit = "iterations"
    track_passes.unit = "passes"


class Counts:
    """What runs in each regime. A change of route shows here, even where the noise hides its time."""

    params = (list(GENERATED), COUNTED)
    param_names = ("case", "count")
    timeout = 300

    def setup_cache(self) -> dict[str, dict[str, int]]:
        return {name: make().solve().counts for name, make in GENERATED.items()}

    def track_count(self, counts: dict[str, dict[str, int]], name: str, count: str) -> int:
        return counts[name].get(count, 0)

    track_count.unit = "times"


class PapersMethod:
    params = (["F", "C"],)
    param_names = ("order",)

    def setup(self, order: str) -> None:
        self.case = paper(0.05, order)

    def _run(self) -> Any:
        return self.case.solve(method="fpa", callback=lambda state: state.iteration == 60)

    def time_sixty_iterations(self, order: str) -> None:
        self._run()

    def peakmem_sixty_iterations(self, order: str) -> None:
        self._run()

    def track_iteration_over_numpy_pass(self, order: str) -> float:
        iteration = min(np.diff(self._run().history.seconds).mean() for _ in range(3))
        # Both are means over as many products, since the least of single times would favour either at random.
        return iteration / (best_time(lambda: [self.case.A.T @ self.case.b for _ in range(59)], 3) / 59)

    track_iteration_over_numpy_pass.unit = "ratio"
