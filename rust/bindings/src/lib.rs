//! `fpa_rs._native`: arrays in, the GIL released, errors out. `_native.pyi` documents each call.

mod arrays;
mod blocks;
mod coding;
mod files;
mod linear;
mod losses;
mod matrices;
mod parallel;
mod penalties;
mod plan;
mod proximal;
mod seen;
mod subproblem;
mod transpose;
mod whole;

use fpa_kernels::base::memory::OnHugePages;
use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: OnHugePages = OnHugePages;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<parallel::Team>()?;
    module.add_class::<matrices::Matrix>()?;
    module.add_class::<losses::Datafit>()?;
    module.add_class::<losses::Evaluation>()?;
    module.add_class::<penalties::Penalty>()?;
    module.add_class::<plan::Plan>()?;
    module.add_class::<linear::Columns>()?;
    module.add_class::<linear::Summary>()?;
    module.add_class::<subproblem::Subproblem>()?;
    module.add_class::<proximal::Response>()?;
    module.add_class::<proximal::Subspace>()?;
    module.add_class::<coding::Dictionary>()?;
    module.add_class::<seen::Seen>()?;
    module.add_class::<blocks::BlockSolver>()?;
    module.add_function(wrap_pyfunction!(blocks::gauss_seidel, module)?)?;
    module.add_function(wrap_pyfunction!(whole::improve_factor, module)?)?;
    module.add_function(wrap_pyfunction!(whole::sweep_covariance, module)?)?;
    module.add_function(wrap_pyfunction!(matrices::is_tidy, module)?)?;
    module.add_function(wrap_pyfunction!(matrices::tally, module)?)?;
    module.add_function(wrap_pyfunction!(parallel::parallel_seconds, module)?)?;
    module.add_function(wrap_pyfunction!(parallel::always_ask_if_late, module)?)?;
    module.add_function(wrap_pyfunction!(files::read_table, module)?)?;
    module.add_function(wrap_pyfunction!(files::read_libsvm, module)?)?;
    module.add_function(wrap_pyfunction!(transpose::column_starts, module)?)?;
    module.add_function(wrap_pyfunction!(transpose::by_columns, module)?)?;
    module.add_function(wrap_pyfunction!(losses::concordance, module)?)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("DEBUG", cfg!(debug_assertions))
}
