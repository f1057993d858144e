//! A rank's columns, and the kernels that read them.

use fpa_kernels::base::plan::Choice;
use fpa_kernels::base::vector::tabulate;
use fpa_kernels::matrices::{Shared, Storage};
use fpa_kernels::problems::design::{Design, distinct};
use fpa_kernels::problems::pass::{Pass, Query};
use fpa_kernels::problems::screening::DualAt;
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::prelude::*;

use crate::arrays::{Floats, Integers, NewFloats, below, exactly, integers};
use crate::losses::{Datafit, Evaluation};
use crate::matrices::{self, Matrix};
use crate::parallel::{Team, released};
use crate::penalties::Penalty;
use crate::plan::Plan;

#[pyclass(module = "fpa_rs._native")]
pub struct Columns {
    pub design: Design<'static>,
    pub pass: Pass,
    /// The share of the matrix that a pass reads.
    pub kept_share: f64,
    /// The matrix's columns that screening has kept, if they are held.
    kept: Vec<usize>,
    pub datafit: Py<Datafit>,
    pub plan: Py<Plan>,
    /// Owns the memory that the fields above read, and is dropped after them.
    matrix: Py<Matrix>,
}

impl Columns {
    pub fn team(&self) -> &Team {
        self.datafit.get().team.get()
    }

    fn count_product(&self) {
        self.plan.get().0.count(Choice::Products, 1);
    }

    /// For a row-major matrix, keeps copies of the columns of `blocks` and of those that screening has kept,
    /// if their entries fit.
    pub fn hold(
        &mut self,
        py: Python,
        penalty: &Penalty,
        blocks: &[usize],
        fit: impl Fn(usize) -> bool,
    ) -> PyResult<()> {
        let Self { design, kept, datafit, plan, .. } = self;
        if design.matrix.storage() != Storage::RowMajor {
            return Ok(());
        }
        let (Penalty { whole, own }, first) = (penalty, penalty.whole.start(penalty.own.start));
        let columns = blocks
            .iter()
            .filter(|block| own.contains(block))
            .flat_map(|&block| whole.columns(block..block + 1));
        let mut columns: Vec<usize> =
            columns.map(|j| (j - first) / design.outputs).chain(kept.iter().copied()).collect();
        columns.sort_unstable();
        columns.dedup();
        // Most of the columns are read as quickly where they lie.
        let are_few = 5 * columns.len() <= 2 * design.matrix.ncols();
        if fit((columns.len() - kept.len()) * design.matrix.nrows())
            && plan.get().0.takes(Choice::HeldColumns, are_few)
        {
            let threads = datafit.get().team.get().threads();
            released(py, || design.hold(&columns, threads))?;
        } else if kept.is_empty() {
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
        plan: Py<Plan>,
    ) -> PyResult<Self> {
        plan.get().0.count(Choice::Products, 1);
        let (Datafit { datafit: rows, team }, slope) = (datafit.get(), &start.0.slope);
        let (design, pass) = team.get().run(py, |team| {
            let (design, slopes) = Design::new(view, live, rows, slope, team)?;
            let pass = Pass::new(&design, &*penalty.whole, penalty.own.clone(), slope.clone(), slopes);
            Ok((design, pass))
        })?;
        Ok(Self { design, pass, kept_share: 1.0, kept: Vec::new(), datafit, plan, matrix })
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
        plan: Py<Plan>,
    ) -> PyResult<Self> {
        let view = matrix.get().view.clone();
        let all = tabulate(view.ncols() * datafit.get().datafit.outputs, |column| column);
        Self::measured(py, (view, matrix), &all, datafit, penalty, start, plan)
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
        Self::measured(
            py,
            (view, self.matrix.clone_ref(py)),
            &live,
            datafit,
            penalty,
            start,
            self.plan.clone_ref(py),
        )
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
    fn stored(&self) -> usize {
        self.design.entries
    }

    #[getter]
    fn pass_work(&self) -> f64 {
        self.design.pass_work
    }

    #[getter]
    fn is_row_major(&self) -> bool {
        self.design.matrix.storage() == Storage::RowMajor
    }

    fn find_unusable(&self, py: Python) -> PyResult<Option<usize>> {
        self.team().run(py, |team| self.design.find_unusable(&self.datafit.get().datafit, team))
    }

    fn product<'py>(&self, py: Python<'py>, columns: Integers, values: Floats) -> PyResult<NewFloats<'py>> {
        let (design, threads, columns) =
            (&self.design, self.team().threads(), below(&columns, self.design.squares.len())?);
        let values = exactly(&values, columns.len())?;
        self.count_product();
        Ok(released(py, || design.product(&columns, values, threads))?.into_pyarray(py))
    }

    fn dots<'py>(&self, py: Python<'py>, u: Floats) -> PyResult<NewFloats<'py>> {
        let (u, all) = (
            exactly(&u, self.design.matrix.nrows() * self.design.outputs)?,
            tabulate(self.design.squares.len(), |j| j),
        );
        self.count_product();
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

    fn entries_kept(&self, penalty: &Penalty, x: Floats) -> PyResult<usize> {
        Ok(self.pass.entries_kept(&self.design, &*penalty.whole, exactly(&x, self.design.squares.len())?))
    }

    fn screen(&mut self, py: Python, penalty: &Penalty, x: Floats, share: f64) -> PyResult<()> {
        let columns = self.pass.screen(&*penalty.whole, exactly(&x, self.design.squares.len())?);
        self.kept_share = share;
        if self.is_row_major() && self.plan.get().0.takes(Choice::HeldColumns, true) {
            self.kept = distinct(&columns, self.design.outputs).into_owned();
            let (design, threads) = (&mut self.design, self.datafit.get().team.get().threads());
            released(py, || design.hold(&self.kept, threads))?;
        }
        Ok(())
    }

    fn check_discarded(
        &mut self,
        py: Python,
        penalty: &Penalty,
        duals: Vec<(Floats, f64)>,
    ) -> PyResult<usize> {
        let Self { design, pass, kept_share, kept, datafit, plan, .. } = self;
        let len = design.matrix.nrows() * design.outputs;
        let duals = duals
            .iter()
            .map(|(slope, strength)| Ok(DualAt { slope: exactly(slope, len)?, strength: *strength }));
        let (duals, Datafit { datafit, team }, plan) =
            (duals.collect::<PyResult<Vec<_>>>()?, datafit.get(), &plan.get().0);
        *kept_share = 1.0;
        kept.clear();
        plan.count(Choice::Products, duals.len());
        team.get().run(py, |team| pass.check_discarded(design, datafit, &*penalty.whole, &duals, plan, team))
    }

    fn run_pass(
        mut this: PyRefMut<Self>,
        penalty: &Penalty,
        x: Floats,
        at: &Evaluation,
        u: Option<Floats>,
        blur: f64,
        steps: Option<Floats>,
    ) -> PyResult<Summary> {
        this.count_product();
        let (py, Self { design, datafit, pass, plan, .. }) = (this.py(), &mut *this);
        let (Datafit { datafit, team }, x) = (datafit.get(), exactly(&x, design.squares.len())?);
        let query = Query {
            design,
            datafit,
            penalty: &*penalty.whole,
            plan: &plan.get().0,
            x,
            row_slope: u.as_ref().map_or(Ok(&at.0.slope[..]), |u| exactly(u, datafit.weights.len()))?,
            loss_value: at.0.value,
            blur,
            steps: steps.as_ref().map(|steps| exactly(steps, x.len())).transpose()?,
        };
        let found = team.get().run(py, |team| pass.run(query, team))?;
        let above = |least: f64| found.scores.iter().filter(|&&score| score > least).count();
        let (support, listed) = (above(f64::MAX), found.scores.len());
        let violators = above(0.0) - support;
        query.plan.count(Choice::NearViolators, usize::from(listed > support + violators));
        Ok(Summary {
            scale: found.dual.scale,
            share: found.dual.conjugate - found.inner,
            unproven: found.dual.unproven,
            squared_stationarity: found.stationarity,
            support,
            violators,
            listed,
            blocks: integers(py, found.blocks).into_any().unbind(),
            scores: found.scores.into_pyarray(py).unbind(),
            moved: integers(py, found.moved).into_any().unbind(),
            responses: found.responses.into_pyarray(py).unbind(),
        })
    }
}

#[pyclass(frozen, get_all, module = "fpa_rs._native")]
pub struct Summary {
    scale: f64,
    share: f64,
    unproven: f64,
    squared_stationarity: f64,
    support: usize,
    violators: usize,
    listed: usize,
    blocks: Py<PyAny>,
    scores: Py<PyArray1<f64>>,
    moved: Py<PyAny>,
    responses: Py<PyArray1<f64>>,
}
