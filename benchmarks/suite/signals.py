"""Time, products and memory for operators, complex data, basis pursuit and many targets."""

from collections.abc import Callable
from functools import partial
from typing import Any

import fpa_rs
import numpy as np
from scipy import fft, signal
from scipy.sparse.linalg import LinearOperator

Call = Callable[[], fpa_rs.Result]


def _at(ratio: float, A: Any, b: Any, groups: int | None = None) -> Call:
    shape = fpa_rs.L1 if groups is None else partial(fpa_rs.GroupL2, groups=groups)
    return partial(fpa_rs.solve, A, b, shape(ratio * fpa_rs.lam_max(A, b, shape(1.0))))


def _spikes(random: np.random.Generator, shape: Any, share: float) -> Any:
    return random.standard_normal(shape) * (random.random(shape) < share)


def scan(side: int = 128) -> tuple[LinearOperator, Any, Any]:
    """The operator that takes a fifth of a spectrum, its samples of an angiogram, and that image."""
    random, image = np.random.default_rng(1), np.zeros((side, side))
    for brightness in np.linspace(0.4, 1, 9):
        heading = random.uniform(0, 2 * np.pi) + np.cumsum(0.12 * random.standard_normal(side))
        track = side * (0.5 + 0.5j) + random.uniform(-8, 8) + np.cumsum(0.5 * np.exp(1j * heading))
        image[track.real.astype(int) % side, track.imag.astype(int) % side] = brightness
    is_taken = random.random(image.shape) < 0.2

    def adjoint(samples: Any) -> Any:
        spectrum = np.zeros(image.shape, complex)
        spectrum[is_taken] = samples
        return fft.ifft2(spectrum, norm="ortho").ravel()

    def forward(x: Any) -> Any:
        return fft.fft2(x.reshape(image.shape), norm="ortho")[is_taken]

    A = LinearOperator((is_taken.sum(), image.size), forward, adjoint, dtype=complex)
    return A, A @ image.ravel() + 0.005 * random.standard_normal(2 * A.shape[0]).view(complex), image


def trace(length: int = 50_000) -> tuple[LinearOperator, Any, Any]:
    """A convolution with a Ricker wavelet, a noisy trace, and the reflectors under it."""
    random, phase = np.random.default_rng(2), np.linspace(-4, 4, 49) ** 2
    convolve = partial(signal.oaconvolve, in2=(1 - 2 * phase) * np.exp(-phase), mode="same")
    A, reflectors = (
        LinearOperator((length, length), convolve, convolve, dtype=float),
        _spikes(random, length, 0.02),
    )
    return A, A @ reflectors + 0.05 * random.standard_normal(length), reflectors


def _gaussian(m: int, n: int, targets: tuple[int, ...] = (), kind: type = float) -> tuple[Any, Any]:
    random = np.random.default_rng(3)
    A = random.standard_normal((m, n * (1 + (kind is complex)))).view(kind) / m**0.5
    return A, A @ _spikes(random, (n, *targets), m / n / 6) + 0.01 * random.standard_normal((m, *targets))


def _sources() -> Call:
    """Few smooth fields explain all times."""
    random = np.random.default_rng(4)
    A = np.exp(-(np.subtract.outer(np.linspace(0, 1, 200), np.linspace(0, 1, 6000)) ** 2) * 300)
    return _at(
        0.1, A, A[:, 500::900] @ random.standard_normal((7, 40)) + random.standard_normal((200, 40)), 3
    )


CASES: dict[str, Callable[[], Call]] = {
    "scan": lambda: _at(0.01, *scan(256)[:2]),
    "trace": lambda: _at(0.02, *trace()[:2]),
    "complex": lambda: _at(0.02, *_gaussian(400, 4000, kind=complex)),
    "pursuit": lambda: partial(fpa_rs.basis_pursuit, *_gaussian(1000, 5000), 0.01 * 1000**0.5),
    "exact pursuit": lambda: partial(fpa_rs.basis_pursuit, *_gaussian(400, 2000)),
    "sources": _sources,
    "coding": lambda: _at(0.02, *_gaussian(64, 256, (20_000,))),
    "batches": lambda: _at(0.05, *_gaussian(300, 9000, (200,))),
}


class Signals:
    params = (list(CASES),)
    param_names = ("case",)
    number, repeat, rounds, warmup_time, timeout = 1, (3, 15, 2.0), 2, 0, 300

    def setup(self, name: str) -> None:
        self.solve = CASES[name]()

    def time_solve(self, name: str) -> None:
        self.solve()

    def peakmem_solve(self, name: str) -> None:
        self.solve()

    def track_products(self, name: str) -> int:
        return self.solve().counts["products"]

    track_products.unit = "products"
