//! The working set's solver.

use fpa_kernels::problems::subproblem::{self, Request};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{Floats, Integers, Listing, below, exactly, integers};
use crate::linear::Columns;
use crate::losses::Evaluation;
use crate::penalties::Penalty;

#[pyclass(module = "fpa_rs._native")]
pub struct Subproblem {
    state: subproblem::Subproblem,
    edges: Vec<usize>,
}

#[pymethods]
impl Subproblem {
    #[new]
    fn new(columns: PyRef<Columns>, edges: Vec<usize>, bytes: f64, memory: f64) -> PyResult<Self> {
        let design = &columns.design;
        Ok(Self {
            state: columns
                .team()
                .run(columns.py(), |team| subproblem::Subproblem::new(design, bytes, memory, team))?,
            edges,
        })
    }

    fn restart(&mut self) {
        self.state.restart();
    }

    fn respond<'py>(
        &mut self,
        columns: PyRef<'py, Columns>,
        penalty: &Penalty,
        blocks: Integers,
        x: Floats,
        at: &Evaluation,
        gaps: (f64, Option<f64>),
    ) -> PyResult<Listing<'py>> {
        let (py, design, datafit) = (columns.py(), &columns.design, &columns.datafit.get().datafit);
        let (blocks, x) = (&below(&blocks, penalty.whole.blocks())?, exactly(&x, design.squares.len())?);
        let (Self { state, edges }, pass, scope, penalty) =
            (self, &columns.pass, columns.scope, &*penalty.whole);
        let (own, responses) = columns.team().run(py, |team| {
            state.respond(
                Request { design, datafit, penalty, edges, blocks, at: &at.0, x, pass, scope, gaps },
                team,
            )
        })?;
        Ok((integers(py, own), responses.into_pyarray(py)))
    }
}
