//! What the kernels are forced to do, and what they have done.

use std::collections::HashMap;

use fpa_kernels::base::plan;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct Plan(pub plan::Plan);

#[pymethods]
impl Plan {
    #[new]
    fn new(forced: HashMap<String, bool>) -> PyResult<Self> {
        let plan = forced.iter().try_fold(plan::Plan::new(), |plan, (name, &is_taken)| {
            let choice =
                name.parse().map_err(|_| PyValueError::new_err(format!("there is no route named {name:?}")));
            choice.map(|choice| plan.forcing(choice, is_taken))
        });
        plan.map(Self)
    }

    #[staticmethod]
    fn choices() -> Vec<&'static str> {
        plan::Plan::choices().collect()
    }

    fn counts(&self) -> Vec<(&'static str, u64)> {
        self.0.counts().collect()
    }
}
