"""A second kind of problem, which knows nothing of the kernels, under the default method and along a path."""

import copy

import numpy as np
import pytest
from fpa_rs._calls.follow import follow
from fpa_rs._driver.controls import Controls
from fpa_rs._driver.loop import run
from fpa_rs._methods.named import DEFAULT
from fpa_rs._parallel.ranks import Ranks, digest
from fpa_rs._problems.contract import Certificate, Move, Point
from fpa_rs._problems.penalised import Candidates, Selective, Subproblem
from fpa_rs._problems.plan import Plan, Shape
from numpy.testing import assert_allclose


def shrunk(v, by):
    return np.sign(v) * np.maximum(abs(v) - by, 0)


class Denoising(Selective, Subproblem):
    """`|x - b|^2 / 2 + strength |x|_1`."""

    ranks = column_ranks = Ranks()

    def __init__(self, b):
        self.b, self.strength, self.plan = b, 1.0, Plan()
        self.shape = Shape(len(b), len(b), len(b), is_quadratic=True)

    def at_strength(self, lam):
        other = copy.copy(self)
        other.strength = lam
        return other

    def point(self, x):
        x = np.zeros(len(self.b)) if x is None else x
        return Point(x, (x - self.b) @ (x - self.b) / 2 + self.strength * abs(x).sum())

    def revalued(self, point):
        return self.point(point.x)

    def move(self, point, move):
        x = point.x.copy()
        x[move.entries] = move.values
        end = self.point(x)
        end.change = end.objective - point.objective
        return end

    def pass_at(self, point):
        slopes = abs(self.b - point.x)
        scores = np.where(point.x != 0, np.inf, slopes - self.strength)
        blocks, support = np.flatnonzero(scores > 0), np.count_nonzero(point.x)
        scale = min(1, self.strength / slopes.max())
        return Candidates(scale, support, len(blocks) - support, [len(blocks)], blocks, scores[blocks])

    def certify(self, point):
        u = self.pass_at(point).scale * (self.b - point.x)
        step = np.linalg.norm(point.x - shrunk(self.b, self.strength))
        return Certificate(max(point.objective - (u @ self.b - u @ u / 2), 0), step)

    def subproblem(self):
        return self

    def respond(self, problem, point, blocks, standing):
        return Move(blocks, shrunk(self.b[blocks], problem.strength))

    def restart(self):
        self.plan.count("restarts")

    def solution(self, point):
        return point.x.copy(), 0.0

    def nonzeros(self, point):
        return np.flatnonzero(point.x), point.x[point.x != 0]

    def fingerprint(self):
        return digest(self.b), np.zeros(1)

    # Least squares has no use for these.
    extended = linear_gain = responder = None


B = np.random.default_rng(0).standard_normal(3000)


@pytest.fixture
def controls(tmp_path):
    return Controls(Ranks(), 1e-9, None, None, None, False, tmp_path / "run")


def test_one_solve(controls):
    result = run(Denoising(B).at_strength(0.5), DEFAULT, None, controls)
    assert result.converged and result.iterations > 1
    assert_allclose(result.x, shrunk(B, 0.5))


def test_a_path(controls):
    lams = np.array([0.5, 3.0, 1.0])
    path = follow(Denoising(B), lams, DEFAULT, None, controls)
    assert path.converged.all()
    assert_allclose(path.x, shrunk(B, lams[:, None]))
