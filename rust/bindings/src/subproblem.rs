//! The working set's solver.

use fpa_kernels::problems::subproblem::{self, Memory, Request};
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

/// The coordinator's tuple of that name.
#[derive(FromPyObject)]
struct Standing {
    wanted_gap: f64,
    gap: Option<f64>,
    was_shortened: bool,
}

#[pymethods]
impl Subproblem {
    #[new]
    fn new(
        columns: PyRef<Columns>,
        edges: Vec<usize>,
        matrix_bytes: f64,
        lanes: f64,
        spare_bytes: f64,
        is_late: IsLate,
    ) -> PyResult<Self> {
        let (design, datafit, plan) =
            (&columns.design, &columns.datafit.get().datafit, &columns.plan.get().0);
        let memory = Memory { matrix: matrix_bytes, lanes, spare: spare_bytes };
        let state = columns
            .team()
            .run(columns.py(), |team| subproblem::Subproblem::new(design, datafit, memory, plan, team))?;
        Ok(Self { state, edges, is_late })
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
        standing: Standing,
    ) -> PyResult<Listing<'py>> {
        let (py, blocks) = (columns.py(), &below(&blocks, penalty.whole.blocks())?);
        columns.hold(py, penalty, blocks, |entries| self.state.may_hold(entries))?;
        let (design, datafit) = (&columns.design, &columns.datafit.get().datafit);
        let Standing { wanted_gap, gap, was_shortened } = standing;
        let Self { state, edges, is_late } = self;
        let request = Request {
            design,
            datafit,
            penalty: &*penalty.whole,
            edges,
            blocks,
            at: &at.0,
            x: exactly(&x, design.squares.len())?,
            pass: &columns.pass,
            kept_share: columns.kept_share,
            plan: &columns.plan.get().0,
            wanted_gap,
            gap,
            was_shortened,
        };
        let response = columns.team().run_in_time(py, is_late, true, |team| state.respond(request, team))?;
        let (own, responses) = response.unwrap_or_default();
        Ok((integers(py, own), responses.into_pyarray(py)))
    }
}
