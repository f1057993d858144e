//! `fpa_rs._native`: arrays in, the GIL released, errors out. `_native.pyi` documents each call.

mod arrays;
mod linear;
mod loss;
mod matrix;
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
    module.add_function(wrap_pyfunction!(matrix::is_tidy, module)?)?;
    module.add("DEBUG", cfg!(debug_assertions))
}
