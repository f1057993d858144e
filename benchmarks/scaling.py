"""Measures the speed-up over ranks on this machine, and fits the model of docs/cluster.md to it."""

import argparse
import math
import os
from pathlib import Path
from typing import Any

from .suite.ranks import launch

#: The model's assumptions: seconds for each step of a collective's tree, and bytes a second for each rank.
NODE, NETWORK = (5e-6, 4e9), (8e-6, 2e9)


def exchange(run: dict[str, Any], ranks: int, link: tuple[float, float]) -> float:
    return run["collectives"] * link[0] * math.log2(ranks) + 2 * (1 - 1 / ranks) * run["bytes"] / link[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["paper-10", "paper-20", "logistic-text"])
    parser.add_argument("--ranks", type=int, nargs="+", help="default: 1, 2, 4, ... up to the cores")
    parser.add_argument(
        "--rounds", type=int, default=2, help="runs of each setting, of which the best counts"
    )
    parser.add_argument("--data", type=Path, help="the folder of real data")
    options = parser.parse_args()
    counts = options.ranks or [2**k for k in range((os.cpu_count() or 1).bit_length())]
    settings = [(ranks, 1) for ranks in counts] + [(1, counts[-1])] * (counts[0] == 1 < counts[-1])
    for name in options.cases:
        rounds = [
            [launch(*setting, name, folder=options.data) for setting in settings]
            for _ in range(options.rounds)
        ]
        runs = {
            setting: min(tries, key=lambda run: run["seconds"])
            for setting, *tries in zip(settings, *rounds, strict=True)
        }
        first = runs[settings[0]]["seconds"]
        for (ranks, threads), run in runs.items():
            print(
                f"{name}, {ranks} ranks x {threads} threads: {run['seconds']:.3g} s, "
                f"speed-up {first / run['seconds']:.2f}, "
                f"{run['iterations']} iterations, {run['collectives']} collectives, "
                f"{run['bytes'] / 1e6:.0f} MB exchanged, "
                f"peak {run['peak'] / 1e9:.2f} GB a rank",
                flush=True,
            )
        if counts[:2] == [1, 2]:
            two = runs[2, 1]
            serial = min(max(2 * (two["seconds"] - exchange(two, 2, NODE)) / first - 1, 0.0), 1.0)
            print(f"{name}, MODEL: serial share {serial:.2f}", end="")
            for ranks, link in ((8, NODE), (32, NODE), (128, NETWORK)):
                share = serial + (1 - serial) / ranks + exchange(two, ranks, link) / first
                print(f"; {ranks} ranks {1 / share:.1f}x", end="")
            print()


if __name__ == "__main__":
    main()
