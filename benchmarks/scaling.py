"""The speed-up over ranks and threads: by the clock where there are cores, and by the critical path."""

import argparse
import os
from pathlib import Path

from .suite.ranks import launch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["paper-20", "logistic-text", "path"])
    parser.add_argument("--ranks", type=int, nargs="*", default=[2, 8, 32])
    parser.add_argument("--threads", type=int, nargs="*", default=[os.cpu_count() or 1])
    parser.add_argument("--data", type=Path, help="the folder of real data")
    options = parser.parse_args()
    for name in options.cases:
        one = launch(1, 1, name, folder=options.data)
        print(f"{name}, one rank: {one['seconds']:.3g} s", flush=True)
        for threads in options.threads:
            run = launch(1, threads, name, folder=options.data)
            print(
                f"{name}, {threads} threads: speed-up {one['seconds'] / run['seconds']:.2f} by the clock; "
                f"outside parallel regions {run['serial'] / one['seconds']:.1%} of one thread's time",
                flush=True,
            )
        for ranks in options.ranks:
            run = launch(ranks, 1, name, folder=options.data)
            clock = f"{one['seconds'] / run['seconds']:.2f} by the clock, " if run["has cores"] else ""
            print(
                f"{name}, {ranks} ranks: speed-up {clock}{one['estimate'] / run['estimate']:.2f} estimated "
                f"({one['estimate'] / run['without bytes']:.2f} if bytes were free); "
                f"{run['exchanges']} exchanges of {run['bytes'] / 1e6:.0f} MB in all",
                flush=True,
            )


if __name__ == "__main__":
    main()
