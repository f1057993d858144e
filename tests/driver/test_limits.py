"""Kernels that run for long look at the time limit and for Ctrl-C. No test here reads a clock."""

import itertools

import fpa_rs
import mid_sized
import numpy as np
import pytest
from fpa_rs import _native, matrix
from fpa_rs._driver.controls import Controls
from fpa_rs.methods import FPA, LineSearch
from launch import in_new_process
from reference import regression

pytestmark = pytest.mark.filterwarnings("ignore::fpa_rs.ConvergenceWarning")


@pytest.fixture
def late_from(monkeypatch):
    """Time runs out as a kernel asks for the so manyth time."""

    def late_from(count):
        asked, clock = itertools.count(1), [0.0]
        monkeypatch.setattr(Controls, "elapsed", lambda _: clock[0])
        monkeypatch.setattr(Controls, "_is_late", lambda _: next(asked) >= count and not clock.insert(0, 9.0))

    _native.always_ask_if_late(True)
    yield late_from
    _native.always_ask_if_late(False)


@pytest.mark.parametrize("seed", range(18))
def test_a_response_that_is_cut_short_leaves_a_true_gap(seed, late_from):
    problem = mid_sized.problem(seed, "square")
    lam = 0.02 * fpa_rs.lam_max(problem.A, problem.b, problem.shape(), **problem.options())
    arguments, options = (problem.stored, problem.b, problem.shape(lam)), problem.options() | {"tol": 1e-10}
    whole = fpa_rs.solve(*arguments, **options)
    for count in (1, 3, 9):
        late_from(count)
        cut = fpa_rs.solve(*arguments, max_time=1, **options)
        assert cut.status == "max_time" and cut.iterations <= count
        assert cut.objective - cut.gap <= whole.objective < cut.objective
        x, c = cut.x.reshape(len(cut.x), -1), np.atleast_1d(cut.intercept)
        assert problem.objective(x, c, lam)[0] == pytest.approx(cut.objective)


def test_the_other_long_kernels_stop_too(late_from):
    A, b = regression(30_000, 60, correlation=0.5)
    blocks, S = FPA(rho=0.0, blocks=3, step=LineSearch()), np.corrcoef(A.T)
    for call in (
        lambda **options: fpa_rs.solve(A, b > 0, 1.0, loss="logistic", method=blocks, threads=1, **options),
        lambda **options: matrix.graphical_lasso(S, 0.01, **options),
        lambda **options: fpa_rs.solve(A, b, 1.0, **options),
    ):
        late_from(np.inf)
        whole = call(max_iter=1)
        late_from(1)
        cut = call(max_time=1)
        assert cut.status == "max_time" and cut.iterations == 1 and cut.objective > whole.objective


def test_ranks_stop_together_and_their_gap_holds():
    in_new_process(
        """
        import itertools, warnings
        from fpa_rs._driver.controls import Controls
        warnings.simplefilter("ignore", fpa_rs.ConvergenceWarning)
        fpa_rs._native.always_ask_if_late(True)
        known, own = fpa_rs.datasets.nesterov(300, 900, 0.2), lambda A: np.array_split(A, 3)[comm.rank]
        layouts = [("columns", own(known.A.T).T, known.b), ("rows", own(known.A), own(known.b))]
        for count, (shard, A, b) in itertools.product([1, 2, 3, 5, 8, 11], layouts):
            # Only one rank's clock ever moves.
            asked, clock = itertools.count(1), [0.0]
            Controls.elapsed = lambda _: clock[0]
            Controls._is_late = lambda _: comm.rank == 1 and next(asked) >= count and not clock.insert(0, 9.0)
            result = fpa_rs.solve(A, b, 1.0, comm=comm, shard=shard, max_time=1)
            assert result.status == "max_time"
            assert len(set(comm.allgather(result.x.tobytes()))) == 1
            assert known.objective <= result.objective <= known.objective + result.gap
    """,
        ranks=3,
    )


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("order", "CF")
def test_ctrl_c_ends_a_pass(order, threads):
    """The pass has 2e13 products, on a matrix whose rows or columns all share their memory."""
    in_new_process(f"""
        import signal, threading
        from fpa_rs import _native
        line = np.broadcast_to(np.ones(2_000_000), (10_000_000, 2_000_000))
        A = _native.Matrix.dense(line if {order == "C"} else line.T)
        team, u = _native.Team({threads}, 0, 1, False, None), np.ones(line.shape[{order == "F"}])
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            A.dots(u, team)
        assert fpa_rs.solve(np.ones((900, 900)), np.ones(900), 0.1, threads={threads}).converged
    """)
