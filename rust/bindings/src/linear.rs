//! A rank's columns, and the kernels that read them.

use fpa_kernels::base::vector::tabulate;
use fpa_kernels::matrices::{Shared, Storage};
use fpa_kernels::problems::design::{Design, distinct};
use fpa_kernels::problems::pass::{Pass, Query};
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::prelude::*;

use crate::arrays::{Floats, Integers, Listing, NewFloats, below, exactly, integers};
use crate::losses::{Datafit, Evaluation};
use crate::matrices::{self, Matrix};
use crate::parallel::{Team, released};
use crate::penalties::Penalty;

#[pyclass(module = "fpa_rs._native")]
pub struct Columns {
    pub design: Design<'static>,
    pub pass: Pass,
    /// The share of the matrix that a pass reads.
    pub scope: f64,
    /// The matrix's columns in the present scope, if they are held.
    in_scope: Vec<usize>,
    pub datafit: Py<Datafit>,
    /// Owns the memory that the fields above read, and is dropped after them.
    matrix: Py<Matrix>,
}

impl Columns {
    pub fn team(&self) -> &Team {
        self.datafit.get().team.get()
    }

    /// For a row-major matrix, keeps copies of the columns of `blocks` and of the scope, if their entries
    /// fit.
    pub fn hold(
        &mut self,
        py: Python,
        penalty: &Penalty,
        blocks: &[usize],
        fit: impl Fn(usize) -> bool,
    ) -> PyResult<()> {
        let Self { design, in_scope, datafit, .. } = self;
        if design.matrix.storage() != Storage::RowMajor {
            return Ok(());
        }
        let (Penalty { whole, own }, first) = (penalty, penalty.whole.start(penalty.own.start));
        let columns = blocks
            .iter()
            .filter(|block| own.contains(block))
            .flat_map(|&block| whole.columns(block..block + 1));
        let mut columns: Vec<usize> =
            columns.map(|j| (j - first) / design.outputs).chain(in_scope.iter().copied()).collect();
        columns.sort_unstable();
        columns.dedup();
        // Most of the columns are read as quickly where they lie.
        let are_few = 5 * columns.len() <= 2 * design.matrix.ncols();
        if are_few && fit((columns.len() - in_scope.len()) * design.matrix.nrows()) {
            let threads = datafit.get().team.get().threads();
            released(py, || design.hold(&columns, threads))?;
        } else if in_scope.is_empty() {
            design.drop_copies();
        }
        Ok(())
    }

    fn measured(
        py: Python,
        (view, matrix): (Shared<'static>, Py<Matrix>),
        live: &[usize],
        datafit: Py<Datafit>,
        penalty: &Penalty,
        start: &Evaluation,
    ) -> PyResult<Self> {
        let (Datafit { datafit: rows, team }, slope) = (datafit.get(), &start.0.slope);
        let (design, pass) = team.get().run(py, |team| {
            let (design, slopes) = Design::new(view, live, rows, slope, team)?;
            let pass = Pass::new(&design, &*penalty.whole, penalty.own.clone(), slope.clone(), slopes);
            Ok((design, pass))
        })?;
        Ok(Self { design, pass, scope: 1.0, in_scope: Vec::new(), datafit, matrix })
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
        let view = matrix.get().view.clone();
        let all = tabulate(view.ncols() * datafit.get().datafit.outputs, |column| column);
        Self::measured(py, (view, matrix), &all, datafit, penalty, start)
    }

    fn under(
        &self,
        py: Python,
        live: Integers,
        datafit: Py<Datafit>,
        penalty: &Penalty,
        start: &Evaluation,
    ) -> PyResult<Self> {
        let (view, live) = (self.design.matrix.clone(), below(&live, self.design.squares.len())?);
        Self::measured(py, (view, self.matrix.clone_ref(py)), &live, datafit, penalty, start)
    }

    fn multiply(&mut self, factors: Floats, penalty: &Penalty) -> PyResult<()> {
        let factors = exactly(&factors, self.design.squares.len())?;
        self.design.multiply(factors.to_vec());
        self.pass.multiply(&self.design, &*penalty.whole, factors);
        Ok(())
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

    fn entries<'py>(&self, py: Python<'py>) -> NewFloats<'py> {
        tabulate(self.design.squares.len(), |j| self.design.entries_of(j) as f64).into_pyarray(py)
    }

    fn all_slopes<'py>(&mut self, py: Python<'py>, at: &Evaluation) -> PyResult<NewFloats<'py>> {
        let (Datafit { datafit, team }, pass, design) = (self.datafit.get(), &mut self.pass, &self.design);
        team.get().run(py, |team| pass.read_all(design, datafit, &at.0.slope, team))?;
        Ok(PyArray1::from_slice(py, &self.pass.slopes))
    }

    #[getter]
    fn size(&self) -> (usize, f64, bool) {
        (self.design.entries, self.design.pass_work, self.design.matrix.storage() == Storage::RowMajor)
    }

    fn find_unusable(&self, py: Python) -> PyResult<Option<usize>> {
        self.team().run(py, |team| self.design.find_unusable(&self.datafit.get().datafit, team))
    }

    fn product<'py>(&self, py: Python<'py>, columns: Integers, values: Floats) -> PyResult<NewFloats<'py>> {
        let (design, threads, columns) =
            (&self.design, self.team().threads(), below(&columns, self.design.squares.len())?);
        let values = exactly(&values, columns.len())?;
        Ok(released(py, || design.product(&columns, values, threads))?.into_pyarray(py))
    }

    fn dots<'py>(&self, py: Python<'py>, u: Floats) -> PyResult<NewFloats<'py>> {
        let (u, all) = (
            exactly(&u, self.design.matrix.nrows() * self.design.outputs)?,
            tabulate(self.design.squares.len(), |j| j),
        );
        Ok(self.team().run(py, |team| self.design.dots(&all, u, team))?.into_pyarray(py))
    }

    fn block<'py>(
        &self,
        py: Python<'py>,
        rows: (usize, usize),
        columns: Integers,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        matrices::block(py, &self.design.matrix, rows, &columns)
    }

    fn scope_entries(&self, penalty: &Penalty, x: Floats) -> PyResult<usize> {
        Ok(self.pass.scope_entries(&self.design, &*penalty.whole, exactly(&x, self.design.squares.len())?))
    }

    fn narrow(&mut self, py: Python, penalty: &Penalty, x: Floats, share: f64, copies: bool) -> PyResult<()> {
        let columns = self.pass.narrow(&*penalty.whole, exactly(&x, self.design.squares.len())?);
        self.scope = share;
        if copies {
            self.in_scope = distinct(&columns, self.design.outputs).into_owned();
            let (design, threads) = (&mut self.design, self.datafit.get().team.get().threads());
            released(py, || design.hold(&self.in_scope, threads))?;
        }
        Ok(())
    }

    fn widen(&mut self, py: Python, penalty: &Penalty, witnesses: Vec<(Floats, f64)>) -> PyResult<usize> {
        let Self { design, pass, scope, in_scope, datafit, .. } = self;
        let witnesses = witnesses
            .iter()
            .map(|(u, strength)| Ok((exactly(u, design.matrix.nrows() * design.outputs)?, *strength)));
        let (witnesses, Datafit { datafit, team }) =
            (witnesses.collect::<PyResult<Vec<_>>>()?, datafit.get());
        *scope = 1.0;
        in_scope.clear();
        team.get().run(py, |team| pass.widen(design, datafit, &*penalty.whole, &witnesses, team))
    }

    fn run_pass<'py>(
        &mut self,
        py: Python<'py>,
        penalty: &Penalty,
        x: Floats,
        at: &Evaluation,
        dual: (Option<Floats>, f64),
        steps: Option<Floats>,
    ) -> PyResult<([f64; 7], Listing<'py>, Listing<'py>)> {
        let (design, Datafit { datafit, team }) = (&self.design, self.datafit.get());
        let (x, (u, blur)) = (exactly(&x, design.squares.len())?, dual);
        let row_slope = u.as_ref().map_or(Ok(&at.0.slope[..]), |u| exactly(u, datafit.weights.len()))?;
        let steps = steps.as_ref().map(|steps| exactly(steps, x.len())).transpose()?;
        let query = Query {
            design,
            datafit,
            penalty: &*penalty.whole,
            x,
            row_slope,
            loss_value: at.0.value,
            blur,
            steps,
        };
        let pass = &mut self.pass;
        let found = team.get().run(py, |team| pass.run(query, team))?;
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
