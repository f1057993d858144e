"""What each route and heuristic of the default method earns: the time without it, over the time with it.

Each is switched off in turn, on every case on which it ran. Times are processor times on one thread.
"""

import argparse
import math
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import fpa_rs
from fpa_rs._methods.working_set import WorkingSet
from fpa_rs._problems.plan import CHOICES
from threadpoolctl import threadpool_limits

from .suite import drawn
from .suite.problems import GENERATED, REAL, case_of

#: Takes the options of `solve`, and gives a result with `counts`.
Run = Callable[..., Any]
#: These are terms in a price, which no count shows.
PRICED = {"lasting_gram", "gram_for_newton"}
#: A run is stopped at so many times the usual time, which is then all that is reported.
CAP = 5


def timed(run: Run, forced: dict[str, bool], limit: float) -> tuple[float, Any]:
    start = time.process_time()
    result = run(method=WorkingSet(forced), threads=1, max_time=limit)
    return time.process_time() - start, result


def ratios(run: Run, choices: Iterable[str], longest: float) -> dict[str, float]:
    """Nothing for a case that takes over `longest` seconds."""
    first, result = timed(run, {}, longest)
    if first >= longest:
        return {}
    usual, found = min(first, timed(run, {}, longest)[0]), {}
    for choice in sorted({*result.counts, *PRICED}.intersection(choices)):
        without = partial(timed, run, {choice: False}, CAP * usual)
        each = [without()[0] / usual]
        # A slow spell of the machine must not pass for a change, so any is measured again, beside the usual
        # time.
        while len(each) < 3 and abs(math.log(each[-1])) > 0.07 and each[-1] < CAP:
            usual = timed(run, {}, longest)[0]
            each.append(without()[0] / usual)
        found[choice] = min(each[-1] if len(each) < 3 else median(each), CAP)
    return found


def table(cases: Iterable[tuple[str, Run]], choices: Iterable[str] = CHOICES, longest: float = 1.0) -> str:
    found: dict[str, list[tuple[float, str]]] = defaultdict(list)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for name, run in cases:
            for choice, ratio in ratios(run, choices, longest).items():
                found[choice].append((ratio, name))
    lines = ["| without | cases | geometric mean | over 1.1 | under 1 / 1.1 | worst | on |", "|---" * 7 + "|"]
    for choice in filter(found.__contains__, CHOICES):
        each, (worst, name) = [ratio for ratio, _ in found[choice]], max(found[choice])
        gains, losses = (sum(sign * math.log(ratio) > math.log(1.1) for ratio in each) for sign in (1, -1))
        cells = f"`{choice}`", len(each), f"{geometric_mean(each):.2f}", gains, losses, f"{worst:.1f}", name
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


def cases(folder: Path | None, count: int) -> Iterator[tuple[str, Run]]:
    for name in (*GENERATED, *(REAL if folder else ())):
        if not (case := case_of(name, folder)).folds:
            yield name, case.solve
    for name, make in drawn.SPECIAL.items():
        yield name, make()
    for seed in range(count):
        try:
            yield f"draw {seed}", drawn.problem(seed)
        except ValueError as error:
            print(f"draw {seed} is left out: {error}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("choices", nargs="*", help="default: all")
    parser.add_argument("--data", type=Path, help="the folder of real data")
    parser.add_argument("--draws", type=int, default=150, help="how many random problems to add")
    options = parser.parse_args()
    print(f"fpa_rs {fpa_rs.__version__}")
    print(table(cases(options.data, options.draws), options.choices or CHOICES))


if __name__ == "__main__":
    main()
