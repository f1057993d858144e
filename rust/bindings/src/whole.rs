//! The kernels of the matrix problems. They update the solver's own arrays in place.

use fpa_kernels::problems::{factors, precision};
use numpy::{PyReadonlyArray2, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::require;
use crate::parallel::{IsLate, Team, released};

pub type Table<'py> = PyReadonlyArray2<'py, f64>;
pub type OwnTable<'py> = PyReadwriteArray2<'py, f64>;

#[pyfunction]
pub fn improve_factor(
    py: Python,
    mut factor: OwnTable,
    gram: Table,
    cross: Table,
    sweeps: usize,
    team: &Team,
) -> PyResult<()> {
    let rank = factor.shape()[0];
    require(
        rank > 0 && gram.shape() == [rank, rank] && cross.shape() == factor.shape(),
        "the shapes do not fit",
    )?;
    require(factor.is_c_contiguous() && cross.is_c_contiguous(), "the rows must be contiguous")?;
    let (factor, gram, cross) = (factor.as_slice_mut()?, gram.as_slice()?, cross.as_slice()?);
    released(py, || factors::improve(factor, gram, cross, rank, sweeps, team.threads()))
}

#[pyfunction]
pub fn sweep_covariance(
    py: Python,
    s: Table,
    lam: f64,
    mut w: OwnTable,
    mut betas: OwnTable,
    team: &Team,
    is_late: IsLate,
) -> PyResult<()> {
    let p = s.shape()[0];
    require(p > 0 && [s.shape(), w.shape(), betas.shape()] == [[p, p]; 3], "the shapes do not fit")?;
    let (s, w, betas) = (s.as_slice()?, w.as_slice_mut()?, betas.as_slice_mut()?);
    team.run_in_time(py, &is_late, false, |team| precision::sweep(s, lam, w, betas, p, team)).map(drop)
}
