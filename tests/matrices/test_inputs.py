"""The forms that arguments may take, and the errors for those that they may not."""

import numpy as np
import pandas as pd
import pytest
from fpa_rs import L1, L1L2, GroupL2, SparseGroup, solve
from reference import regression
from scipy import sparse

A, B = regression(density=0.6)
A = A.astype(np.float32).astype(float)


def unaligned(array):
    return np.frombuffer(b"x" + array.tobytes(), offset=1).reshape(array.shape)


FORMS = {
    "list": A.tolist(),
    "objects": A.astype(object),
    "frame": pd.DataFrame(A),
    "nullable frame": pd.DataFrame(A).astype("Float64"),
    "sparse frame": pd.DataFrame(A).astype(pd.SparseDtype(float, 0.0)),
    "float32 rows": A.astype(np.float32),
    "float32 columns": np.asfortranarray(A, np.float32),
    "big-endian": A.astype(">f8"),
    "slice of rows": np.hstack([A, A])[:, :8],
    "slice of columns": np.asfortranarray(np.vstack([A, A]))[:60],
    "strided": A.repeat(2, axis=0).repeat(2, axis=1)[::2, ::2],
    "reversed": A[::-1].copy()[::-1],
    "unaligned": unaligned(A),
    "sparse float32": sparse.csc_matrix(A, dtype=np.float32),
    **{name: sparse.csr_array(A).asformat(name) for name in ("csr", "csc", "coo", "lil", "dok", "bsr")},
}


@pytest.mark.parametrize("name", FORMS)
def test_forms_of_a_matrix(name):
    np.testing.assert_allclose(solve(FORMS[name], B, 2, tol=1e-12).x, solve(A, B, 2, tol=1e-12).x, atol=1e-9)


def test_a_memory_map_and_other_read_only_arguments(tmp_path):
    np.save(tmp_path / "A.npy", A)
    vectors = {"b": B.copy(), "x0": np.ones(8), "sample_weight": np.ones(60)}
    for vector in vectors.values():
        vector.flags.writeable = False
    result = solve(np.load(tmp_path / "A.npy", mmap_mode="r"), penalty=2, **vectors)
    assert result.objective == pytest.approx(solve(A, B, 2).objective)


def test_forms_of_groups():
    expected = solve(A, B, GroupL2(3, 4, [1, 2]), tol=1e-12).x
    for groups in (
        [5] * 4 + [9] * 4,
        list("aaaabbbb"),
        [[3, 1, 0, 2], range(4, 8)],
        np.arange(8).reshape(2, 4),
    ):
        np.testing.assert_allclose(solve(A, B, GroupL2(3, groups, [1, 2]), tol=1e-12).x, expected)


def test_the_greater_class_is_positive():
    expected = solve(A, np.sign(B), 1, loss="logistic").x
    for labels in (B > 0, np.where(B > 0, 7, 2), np.where(B > 0, "yes", "no")):
        np.testing.assert_array_equal(solve(A, labels, 1, loss="logistic").x, expected)


def spoiled(array, value):
    array = array.astype(type(value))
    array.flat[11] = value
    return array


def broken(layout, part, position, value):
    matrix = sparse.csc_array(A).asformat(layout)
    getattr(matrix, part)[position] = value
    return matrix


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": spoiled(A, np.nan)}, "A .*NaN in row 1, column 3"),
        ({"A": np.asfortranarray(spoiled(A, -np.inf)), "intercept": True}, "A .*infinity"),
        ({"A": sparse.csr_array(spoiled(A, np.nan))}, "A .*NaN"),
        ({"A": spoiled(A, np.nan), "sample_weight": np.arange(60) != 1}, "A .*NaN"),
        ({"A": spoiled(A, 1j), "loss": "huber"}, "complex data need the squared loss"),
        ({"A": sparse.csc_array(spoiled(A, 1j)), "bounds": (0, 1)}, "complex .* no bounds"),
        ({"A": A.astype(str)}, "A must hold real"),
        ({"A": np.ma.masked_less(A, 0)}, "A has masked"),
        ({"A": [[1, 2], [3]]}, "A is not a rectangular"),
        ({"A": A[0]}, "A must have two dimensions"),
        ({"A": A[:, :0]}, "A .*empty"),
        ({"A": A[:0], "b": []}, "A .*empty"),
        ({"A": broken("csc", "indices", 5, 60)}, "out of range"),
        ({"A": broken("csr", "indices", 5, -1)}, "out of range"),
        ({"A": broken("coo", "col", 5, 8)}, "out of range"),
        ({"A": broken("csc", "indptr", 3, 10**6)}, "indptr"),
        ({"b": B[:-1]}, "b must have one value for each row"),
        ({"b": np.column_stack([B, B])[1:]}, "b must have one row for each row"),
        ({"b": spoiled(B, np.inf)}, "b .*infinity at index 11"),
        ({"b": np.ones(60), "loss": "logistic"}, "one class"),
        ({"loss": "squared_hinge"}, "two classes"),
        ({"b": B > 0, "loss": "logistic", "sample_weight": B > 0}, "one class"),
        ({"penalty": -1}, "lam .*not negative"),
        ({"penalty": np.nan}, "lam"),
        ({"penalty": "l1"}, "penalty must be"),
        ({"penalty": L1(1, [1, 2])}, "weights must have one value"),
        ({"penalty": GroupL2(1, 3)}, "do not divide"),
        ({"penalty": GroupL2(1, 0)}, "groups"),
        ({"penalty": GroupL2(1, [0, 1])}, "groups must have one value"),
        ({"penalty": GroupL2(1, [[0, 1, 2, 3], [3, 4, 5, 6, 7]])}, "column 3 is in 2 groups"),
        ({"penalty": GroupL2(1, [[0, 1], [8]])}, "outside"),
        ({"penalty": SparseGroup(1, 1, 4, [1, 2, 3])}, "each group"),
        ({"penalty": L1(1, [np.inf] * 8), "bounds": (1, 2)}, "excludes"),
        ({"bounds": (1, 0)}, "bounds leave no room"),
        ({"bounds": (np.nan, 1)}, "bounds.*NaN"),
        ({"bounds": 0}, "bounds must be a pair"),
        ({"bounds": ([0, 0], None)}, "bounds must have one value"),
        ({"sample_weight": -np.ones(60)}, "sample_weight .*negative"),
        ({"sample_weight": np.zeros(60)}, "sample_weight .*zero"),
        ({"x0": np.ones(7)}, "x0"),
        ({"x0": np.full(8, 1e300)}, "x0"),
        ({"loss": "hinge"}, "loss must be one of"),
        ({"method": "newton"}, "method must be one of"),
        ({"method": "admm", "penalty": GroupL2(1, 2)}, "for the Lasso"),
        ({"intercept": "yes"}, "intercept"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"max_time": -1}, "max_time"),
        ({"threads": 0}, "threads"),
        ({"callback": 3}, "callback"),
        ({"comm": "world"}, "comm"),
        ({"checkpoint": "/no/such/folder/file"}, "checkpoint"),
        ({"tolerance": 1}, "tolerance"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**{"A": A, "b": B, "penalty": 1.0, **arguments})


@pytest.mark.parametrize(
    "make", [lambda: L1(-1), lambda: L1L2(1, np.inf), lambda: L1(1, [1, -1]), lambda: L1(1, [np.nan])]
)
def test_a_bad_penalty_is_refused_when_it_is_made(make):
    with pytest.raises(ValueError):
        make()
