//! The loss over all rows.

use fpa_kernels::losses::{self, risk_sets::RiskSets};
use numpy::PyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Floats, NewFloats, exactly};
use crate::parallel::{Team, released};

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct Datafit {
    pub datafit: losses::Datafit,
    pub team: Py<Team>,
}

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct Evaluation(pub losses::Evaluation);

#[pymethods]
impl Datafit {
    #[new]
    fn new(
        loss: (String, Vec<f64>),
        targets: Floats,
        weights: Floats,
        intercept: bool,
        team: Py<Team>,
    ) -> PyResult<Self> {
        let (targets, weights) = (targets.as_slice()?.to_vec(), weights.as_slice()?.to_vec());
        let datafit = losses::Datafit::named(&loss.0, &loss.1, targets, weights, intercept);
        Ok(Self {
            datafit: datafit.ok_or_else(|| PyValueError::new_err("no such loss fits the targets"))?,
            team,
        })
    }

    #[getter]
    fn max_curvature(&self) -> f64 {
        self.datafit.traits.max_curvature
    }

    fn evaluate(&self, py: Python, z: Floats) -> PyResult<Evaluation> {
        let z = exactly(&z, self.datafit.weights.len())?.to_vec();
        self.team.get().run(py, |team| self.datafit.evaluate(z, team).map(Evaluation))
    }

    fn advance(&self, py: Python, start: &Evaluation, step: Floats) -> PyResult<(Evaluation, f64)> {
        let step = exactly(&step, self.datafit.weights.len())?;
        let (end, change) = self.team.get().run(py, |team| self.datafit.advance(&start.0, step, team))?;
        Ok((Evaluation(end), change))
    }

    fn against_slope(&self, py: Python, at: &Evaluation, offset: Option<Floats>) -> PyResult<[f64; 2]> {
        let offset = offset.as_ref().map(|offset| exactly(offset, self.datafit.weights.len())).transpose()?;
        self.team.get().run(py, |team| self.datafit.against_slope(&at.0, offset, team))
    }

    fn gap(&self, py: Python, at: &Evaluation, u: Option<Floats>, scale: f64) -> PyResult<f64> {
        let u = u.as_ref().map_or(Ok(&at.0.slope[..]), |u| exactly(u, self.datafit.weights.len()))?;
        self.team.get().run(py, |team| self.datafit.gap(&at.0, u, scale, team))
    }
}

#[pymethods]
impl Evaluation {
    #[getter]
    fn value(&self) -> f64 {
        self.0.value
    }

    #[getter]
    fn intercepts(&self) -> Vec<f64> {
        self.0.intercepts.clone()
    }

    #[getter]
    fn has_drifted(&self) -> bool {
        self.0.has_drifted
    }

    #[getter]
    fn linear_fall(&self) -> f64 {
        self.0.linear_fall
    }

    fn z<'py>(&self, py: Python<'py>) -> NewFloats<'py> {
        PyArray1::from_slice(py, &self.0.z)
    }

    fn slope<'py>(&self, py: Python<'py>) -> NewFloats<'py> {
        PyArray1::from_slice(py, &self.0.slope)
    }

    fn curvature<'py>(&self, py: Python<'py>) -> NewFloats<'py> {
        PyArray1::from_slice(py, &self.0.curvature)
    }
}

#[pyfunction]
pub fn concordance(py: Python, subjects: Floats, risk: Floats, weights: Floats) -> PyResult<[f64; 2]> {
    let sets =
        RiskSets::new(subjects.as_slice()?).ok_or_else(|| PyValueError::new_err("the times do not fit"))?;
    let (risk, weights) = (exactly(&risk, sets.subjects.len())?, exactly(&weights, sets.subjects.len())?);
    released(py, || sets.concordance(risk, weights))
}
