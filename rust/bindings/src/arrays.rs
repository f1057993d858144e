//! NumPy vectors in and out.

use numpy::{AllowTypeChange, IntoPyArray, PyArray1, PyArrayLike1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub type Floats<'py> = PyReadonlyArray1<'py, f64>;
/// Converted if need be, since NumPy's default integer is narrower than an index on some systems.
pub type Integers<'py> = PyArrayLike1<'py, isize, AllowTypeChange>;
pub type NewFloats<'py> = Bound<'py, PyArray1<f64>>;
pub type NewIntegers<'py> = Bound<'py, PyArray1<isize>>;
/// Indices, with a value for each.
pub type Listing<'py> = (NewIntegers<'py>, NewFloats<'py>);

pub fn require(holds: bool, message: &str) -> PyResult<()> {
    if holds { Ok(()) } else { Err(PyValueError::new_err(message.to_owned())) }
}

/// The entries of a contiguous vector that must have `len` of them.
pub fn exactly<'a>(vector: &'a Floats, len: usize) -> PyResult<&'a [f64]> {
    let entries = vector.as_slice()?;
    require(entries.len() == len, "a vector has the wrong length")?;
    Ok(entries)
}

/// Indices that must be below `limit`.
pub fn below(indices: &Integers, limit: usize) -> PyResult<Vec<usize>> {
    let indices: Vec<usize> = indices.as_slice()?.iter().map(|&index| index as usize).collect();
    require(indices.iter().all(|&index| index < limit), "an index is out of range")?;
    Ok(indices)
}

pub fn integers(py: Python<'_>, indices: Vec<usize>) -> NewIntegers<'_> {
    indices.into_iter().map(|index| index as isize).collect::<Vec<_>>().into_pyarray(py)
}
