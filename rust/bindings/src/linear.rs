//! A rank's columns, and the kernels that read them.

use fpa_kernels::base::vector::tabulate;
use fpa_kernels::matrices::threaded;
use fpa_kernels::problems::design::Design;
use fpa_kernels::problems::pass::{Pass, Query};
use fpa_kernels::problems::subproblem::{self, Request};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::arrays::{Floats, Integers, Listing, NewFloats, below, exactly, integers};
use crate::losses::{Datafit, Evaluation};
use crate::matrices::Matrix;
use crate::parallel::Team;
use crate::penalties::Penalty;

#[pyclass(module = "fpa_rs._native")]
pub struct Columns {
    pub design: Design<'static>,
    pass: Pass,
    pub datafit: Py<Datafit>,
    /// Owns the memory that `design` reads, and is dropped after it.
    _matrix: Py<Matrix>,
}

impl Columns {
    pub fn team(&self) -> &Team {
        self.datafit.get().team.get()
    }
}

#[pymethods]
impl Columns {
    #[new]
    fn new(
        py: Python,
        matrix: Py<Matrix>,
        datafit: Py<Datafit>,
        penalty: &Penalty,
        start: &Evaluation,
    ) -> PyResult<Self> {
        // SAFETY: the view is stored beside the matrix, in a field that is dropped first.
        let view = unsafe { matrix.get().view(py)? };
        let (Datafit { datafit: rows, team }, slope) = (datafit.get(), &start.0.slope);
        let (design, pass) = py.detach(|| {
            let (design, slopes) =
                Design::new(view, rows.has_intercept, &rows.weights, slope, team.get().threads());
            let pass = Pass::new(&design, &*penalty.whole, penalty.own.clone(), slope.clone(), slopes);
            (design, pass)
        });
        Ok(Self { design, pass, datafit, _matrix: matrix })
    }

    #[getter]
    fn passes(&self) -> f64 {
        self.pass.passes
    }

    fn squares<'py>(&self, py: Python<'py>) -> NewFloats<'py> {
        PyArray1::from_slice(py, &self.design.squares)
    }

    fn means<'py>(&self, py: Python<'py>) -> NewFloats<'py> {
        PyArray1::from_slice(py, &self.design.means)
    }

    fn find_unusable(&self, py: Python) -> Option<usize> {
        let datafit = self.datafit.get();
        py.detach(|| self.design.find_unusable(&datafit.datafit, datafit.team.get().threads()))
    }

    fn product<'py>(&self, py: Python<'py>, columns: Integers, values: Floats) -> PyResult<NewFloats<'py>> {
        let columns = below(&columns, self.design.squares.len())?;
        let (values, threads) = (exactly(&values, columns.len())?, self.team().threads());
        Ok(py.detach(|| threaded::product(&*self.design.matrix, &columns, values, threads)).into_pyarray(py))
    }

    fn dots<'py>(&self, py: Python<'py>, u: Floats) -> PyResult<NewFloats<'py>> {
        let (u, threads) = (exactly(&u, self.design.matrix.nrows())?, self.team().threads());
        let all = tabulate(self.design.squares.len(), |column| column);
        Ok(py.detach(|| self.design.dots(&all, u, threads)).into_pyarray(py))
    }

    fn run_pass<'py>(
        &mut self,
        py: Python<'py>,
        penalty: &Penalty,
        x: Floats,
        at: &Evaluation,
        u: Option<Floats>,
        steps: Option<Floats>,
    ) -> PyResult<([f64; 7], Listing<'py>, Listing<'py>)> {
        let (design, datafit, threads) =
            (&self.design, &self.datafit.get().datafit, self.datafit.get().team.get().threads());
        let x = exactly(&x, design.squares.len())?;
        let row_slope = u.as_ref().map_or(Ok(&at.0.slope[..]), |u| exactly(u, datafit.targets.len()))?;
        let steps = steps.as_ref().map(|steps| exactly(steps, x.len())).transpose()?;
        let query =
            Query { design, datafit, penalty: &*penalty.whole, x, row_slope, loss_value: at.0.value, steps };
        let pass = &mut self.pass;
        let found = py.detach(|| pass.run(query, threads));
        let above = |least: f64| found.scores.iter().filter(|&&score| score > least).count() as f64;
        Ok((
            [
                found.dual.scale,
                found.dual.conjugate - found.inner,
                found.dual.unproven,
                found.stationarity,
                above(f64::MAX),
                above(0.0),
                found.scores.len() as f64,
            ],
            (integers(py, found.blocks), found.scores.into_pyarray(py)),
            (integers(py, found.moved), found.responses.into_pyarray(py)),
        ))
    }
}

#[pyclass(module = "fpa_rs._native")]
pub struct Subproblem {
    state: subproblem::Subproblem,
    edges: Vec<usize>,
    memory: f64,
}

#[pymethods]
impl Subproblem {
    #[new]
    fn new(columns: PyRef<Columns>, edges: Vec<usize>, memory: f64) -> PyResult<Self> {
        let design = &columns.design;
        Ok(Self {
            state: columns.team().run(columns.py(), |team| subproblem::Subproblem::new(design, team))?,
            edges,
            memory,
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
        let (&mut Self { ref mut state, ref edges, memory }, pass, penalty) =
            (self, &columns.pass, &*penalty.whole);
        let (own, responses) = columns.team().run(py, |team| {
            state.respond(
                Request { design, datafit, penalty, edges, blocks, at: &at.0, x, pass, gaps, memory },
                team,
            )
        })?;
        Ok((integers(py, own), responses.into_pyarray(py)))
    }
}
