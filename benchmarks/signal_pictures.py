"""Draws the pictures of the manual's page on signals."""

import argparse
from pathlib import Path

import fpa_rs
import matplotlib.pyplot as plt

from .suite.signals import scan, trace


def draw_scan(file: Path) -> None:
    A, b, image = scan()
    found = fpa_rs.basis_pursuit(A, b, 0.005 * (2 * len(b)) ** 0.5).x
    panels = {
        "the vessels": image,
        "a fifth of the spectrum, zero-filled": 5 * A.rmatvec(b),
        "basis pursuit": found,
    }
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        ax.imshow(abs(values).reshape(image.shape), cmap="gray", vmin=0, vmax=1)
        ax.set_title(title, fontsize="medium")
        ax.set_axis_off()
    figure.savefig(file, dpi=90)


def draw_trace(file: Path) -> None:
    A, b, reflectors = trace(900)
    found = fpa_rs.solve(A, b, 0.3).x
    figure, (above, below) = plt.subplots(2, figsize=(9, 4), sharex=True, layout="constrained")
    above.plot(b, linewidth=0.9)
    above.set_ylabel("recorded trace")
    below.vlines(range(len(found)), 0, found, label="Lasso")
    below.plot(*reflectors.nonzero(), reflectors[reflectors != 0], "o", color="C1", mfc="none", label="true")
    below.set(xlabel="sample", ylabel="reflectors")
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(file, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    draw_scan(folder / "scan.png")
    draw_trace(folder / "trace.png")
