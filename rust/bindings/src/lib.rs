//! `fpa_rs._native`: arrays in, the GIL released, errors out. `_native.pyi` documents each call.

mod arrays;
mod blocks;
mod linear;
mod loss;
mod matrix;
mod matrix_problems;
mod penalty;
mod team;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<team::Team>()?;
    module.add_class::<matrix::Matrix>()?;
    module.add_class::<loss::Fit>()?;
    module.add_class::<loss::Evaluation>()?;
    module.add_class::<penalty::Penalty>()?;
    module.add_class::<linear::Columns>()?;
    module.add_class::<linear::Subproblem>()?;
    module.add_class::<blocks::Blocks>()?;
    module.add_function(wrap_pyfunction!(blocks::gauss_seidel, module)?)?;
    module.add_function(wrap_pyfunction!(matrix_problems::improve_factor, module)?)?;
    module.add_function(wrap_pyfunction!(matrix_problems::sweep_covariance, module)?)?;
    module.add_function(wrap_pyfunction!(matrix::is_tidy, module)?)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("DEBUG", cfg!(debug_assertions))
}
