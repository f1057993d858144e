//! The vector work between an operator's products.

use fpa_kernels::problems::proximal::{self, Space, Start};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::arrays::{Floats, NewFloats, exactly};
use crate::losses::{Datafit, Evaluation};
use crate::parallel::{Team, released};
use crate::penalties::Penalty;

/// The last three fields of a [`Space`].
type Metric<'py> = (Floats<'py>, f64, bool);

fn space<'a>(penalty: &'a Penalty, &(ref steps, length, excludes_zero): &'a Metric) -> PyResult<Space<'a>> {
    Ok(Space {
        penalty: &*penalty.whole,
        blocks: &penalty.own,
        steps: penalty.own_entries(steps)?,
        length,
        excludes_zero,
    })
}

#[pyclass(frozen, get_all, module = "fpa_rs._native")]
pub struct Response {
    x: Py<PyArray1<f64>>,
    step: Py<PyArray1<f64>>,
    scale: f64,
    conjugate: f64,
    unproven: f64,
    inner: f64,
    square: f64,
    value: f64,
}

#[pymethods]
impl Response {
    #[new]
    fn new(
        penalty: &Penalty,
        metric: Metric,
        base: Floats,
        slopes: Floats,
        noise: (Floats, f64),
        loss_value: f64,
        team: &Team,
    ) -> PyResult<Self> {
        let (py, space, size) = (base.py(), space(penalty, &metric)?, noise.1);
        let (base, slopes, norms) =
            (penalty.own_entries(&base)?, penalty.own_entries(&slopes)?, penalty.own_entries(&noise.0)?);
        let proximal::Response { x, step, dual, inner, square, value } =
            released(py, || space.respond(base, slopes, |j| size * norms[j], loss_value, team.threads()))?;
        let [x, step] = [x, step].map(|vector| vector.into_pyarray(py).unbind());
        Ok(Self {
            x,
            step,
            scale: dual.scale,
            conjugate: dual.conjugate,
            unproven: dual.unproven,
            inner,
            square,
            value,
        })
    }
}

#[pyclass(module = "fpa_rs._native")]
#[derive(Default)]
pub struct Subspace(proximal::Subspace);

#[pymethods]
impl Subspace {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn extrapolate<'py>(
        &mut self,
        objective: (PyRef<'py, Datafit>, PyRef<Penalty>),
        metric: Metric,
        vectors: [Floats; 4],
        at: &Evaluation,
        square: f64,
    ) -> PyResult<(NewFloats<'py>, Evaluation)> {
        let (py, Datafit { datafit, team }, penalty) = (objective.0.py(), &*objective.0, &*objective.1);
        let [x, slopes, step] = [0, 1, 2].map(|i| penalty.own_entries(&vectors[i]));
        let (space, image) = (space(penalty, &metric)?, exactly(&vectors[3], datafit.weights.len())?);
        let start = Start { space, datafit, x: x?, at: &at.0, slopes: slopes?, step: step?, image };
        let (base, at) = team.get().run(py, |team| self.0.extrapolate(start, square, team))?;
        Ok((base.into_pyarray(py), Evaluation(at)))
    }
}
