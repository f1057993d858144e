//! The working set's solver.

use fpa_kernels::losses::Kind;
use fpa_kernels::problems::subproblem::{self, Request};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{Floats, Integers, Listing, below, exactly, integers};
use crate::linear::Columns;
use crate::losses::Evaluation;
use crate::parallel::IsLate;
use crate::penalties::Penalty;

#[pyclass(module = "fpa_rs._native")]
pub struct Subproblem {
    state: subproblem::Subproblem,
    edges: Vec<usize>,
    is_late: IsLate,
}

#[pymethods]
impl Subproblem {
    #[new]
    fn new(
        columns: PyRef<Columns>,
        edges: Vec<usize>,
        size: (f64, f64),
        memory: f64,
        is_late: IsLate,
    ) -> PyResult<Self> {
        let (design, is_joint) =
            (&columns.design, matches!(columns.datafit.get().datafit.loss, Kind::Joint(_)));
        Ok(Self {
            state: columns.team().run(columns.py(), |team| {
                subproblem::Subproblem::new(design, is_joint, size, memory, team)
            })?,
            edges,
            is_late,
        })
    }

    fn restart(&mut self) {
        self.state.restart();
    }

    fn respond<'py>(
        &mut self,
        mut columns: PyRefMut<'py, Columns>,
        penalty: &Penalty,
        blocks: Integers,
        x: Floats,
        at: &Evaluation,
        so_far: (f64, Option<f64>, bool),
    ) -> PyResult<Listing<'py>> {
        let (py, blocks) = (columns.py(), &below(&blocks, penalty.whole.blocks())?);
        columns.hold(py, penalty, blocks, |entries| self.state.may_hold(entries))?;
        let (design, datafit) = (&columns.design, &columns.datafit.get().datafit);
        let x = exactly(&x, design.squares.len())?;
        let (Self { state, edges, is_late }, pass, scope, penalty) =
            (self, &columns.pass, columns.scope, &*penalty.whole);
        let response = columns.team().run_in_time(py, is_late, true, |team| {
            state.respond(
                Request {
                    design,
                    datafit,
                    penalty,
                    edges,
                    blocks,
                    at: &at.0,
                    x,
                    pass,
                    scope,
                    gaps: (so_far.0, so_far.1),
                    was_shortened: so_far.2,
                },
                team,
            )
        })?;
        let (own, responses) = response.unwrap_or_default();
        Ok((integers(py, own), responses.into_pyarray(py)))
    }
}
