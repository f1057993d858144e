"""Results, limits, callbacks and progress; and how a solve behaves within its process."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import fpa_rs
import numpy as np
import pytest
from fpa_rs import datasets, solve
from launch import in_new_process

KNOWN = datasets.nesterov(100, 400, 0.1, seed=0)
PROBLEM = KNOWN.A, KNOWN.b, KNOWN.lam


@pytest.mark.parametrize("method", ["auto", "fpa"])
def test_the_result(method):
    result = solve(*PROBLEM, method=method)
    history = result.history
    assert result.status == "gap" and result.stationarity < 1e-4 and result.passes >= 1
    assert len(history.objective) == len(history.seconds) == result.iterations
    assert history.objective[-1] == result.objective and history.seconds[-1] <= result.seconds
    assert (history.objective - KNOWN.objective <= history.gap + 1e-13).all()
    np.testing.assert_array_equal(result.x != 0, KNOWN.x != 0)
    assert "converged=True" in repr(result) and "nonzeros=40/400" in repr(result)
    assert pickle.loads(pickle.dumps(result)).objective == result.objective


def test_a_warm_start_at_the_solution_ends_at_once():
    assert solve(*PROBLEM, x0=KNOWN.x).iterations == 0


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"max_iter": 1}, "max_iter"), ({"max_time": 0}, "max_time"), ({"tol": 0}, "stalled")],
)
def test_a_limit_warns_at_the_callers_line(limit, status):
    with pytest.warns(fpa_rs.ConvergenceWarning) as caught:
        result = solve(*PROBLEM, **limit)
    assert caught[0].filename == __file__
    assert result.status == status and not result.converged
    assert result.objective - KNOWN.objective <= result.gap + 1e-13


def test_a_callback_sees_each_iteration_and_can_stop():
    states = []
    result = solve(
        *PROBLEM, method="fpa", callback=lambda state: states.append(state) or state.iteration == 4
    )
    assert result.status == "callback" and [state.objective for state in states] == list(
        result.history.objective
    )
    np.testing.assert_array_equal(states[-1].x, result.x)


def test_a_callback_cannot_spoil_the_run():
    assert solve(*PROBLEM, callback=lambda state: state.x.fill(np.nan)).objective == solve(*PROBLEM).objective


def test_progress_is_shown_only_when_asked_for(capsys):
    solve(*PROBLEM)
    assert capsys.readouterr() == ("", "")
    solve(*PROBLEM, progress=True)
    shown = capsys.readouterr()
    assert shown.out == "" and "100%" in shown.err and "gap" in shown.err


def test_solves_can_run_side_by_side():
    with ThreadPoolExecutor(4) as pool:
        objectives = set(pool.map(lambda _: solve(*PROBLEM).objective, range(16)))
    assert len(objectives) == 1


def test_a_solve_loads_nothing_heavy():
    in_new_process("""
        fpa_rs.solve(np.eye(3), np.ones(3), 0.1)
        assert not {"mpi4py", "scipy", "sklearn", "matplotlib", "tqdm"} & set(sys.modules)
    """)


def test_a_forked_child_can_solve():
    in_new_process("""
        known = fpa_rs.datasets.nesterov(300, 2000, 0.05)
        objective = lambda: fpa_rs.solve(known.A, known.b, 1.0, threads=2).objective
        expected = objective()
        if os.fork() == 0:
            os._exit(objective() != expected)
        assert os.wait()[1] == 0
    """)


@pytest.mark.parametrize("method", ["auto", "fpa"])
def test_ctrl_c_interrupts(method):
    in_new_process(f"""
        import signal, threading
        known = fpa_rs.datasets.nesterov(1500, 6000, 0.25)
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            fpa_rs.solve(known.A, known.b, 1.0, tol=0, method={method!r})
        except KeyboardInterrupt:
            sys.exit(not fpa_rs.solve(np.eye(2), np.ones(2), 0.1).converged)
        sys.exit("it ran to the end")
    """)


def test_an_intercept_leaves_sparse_data_sparse():
    in_new_process("""
        from scipy import sparse
        random = np.random.default_rng(0)
        places = random.integers(2000, size=20_000), random.integers(500_000, size=20_000)
        A, b = sparse.csc_array((random.random(20_000), places), (2000, 500_000)), random.random(2000)
        before = peak()
        assert fpa_rs.solve(A, b, 0.05, intercept=True, standardize=True).converged
        assert peak() - before < 300e6
    """)


def test_many_small_fits_keep_memory_flat():
    in_new_process("""
        random = np.random.default_rng(0)
        for count in range(5000):
            A = random.random((50, 20))
            A[0, 0] = np.nan if count % 5 == 0 else 0
            try:
                fpa_rs.solve(A, A[:, 1], 0.1)
            except ValueError:
                pass
            if count == 500:
                before = peak()
        assert peak() - before < 3e6
    """)
