"""Draws the ratios in the first table of docs/performance.md."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"


def main() -> None:
    table = re.search(r"\|---.*?\n(.*?)\n\n", (DOCS / "performance.md").read_text(), re.DOTALL)
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in table[1].splitlines()]
    rows.sort(key=lambda row: float(row[-1].removeprefix("over ")))
    figure = Figure(figsize=(7.5, 0.6 + 0.2 * len(rows)), layout="constrained")
    ax = figure.subplots()
    bars = ax.barh(
        [row[0] for row in rows], [float(row[-1].removeprefix("over ")) - 1 for row in rows], left=1
    )
    ax.bar_label(bars, [row[-1] for row in rows], padding=3, fontsize="small")
    ax.set(xscale="log", xlabel="the fastest peer's time over ours", ylim=(-0.7, len(rows) - 0.3))
    ax.set_xticks(ticks := [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000], map(str, ticks))
    ax.tick_params(axis="y", labelsize="small")
    figure.savefig(DOCS / "images/ratios.png", dpi=100)


if __name__ == "__main__":
    main()
