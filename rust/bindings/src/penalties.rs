//! The penalty and the bounds of the columns of all ranks, with this rank's place among them.

use std::ops::Range;

use fpa_kernels::penalties::{self, Concave, Grouped, Moduli, Separable, Term};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Floats, Integers, NewFloats, below, exactly, require};

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct Penalty {
    pub whole: Box<dyn penalties::Penalty>,
    /// This rank's blocks.
    pub own: Range<usize>,
}

impl Penalty {
    pub fn own_entries<'a>(&self, vector: &'a Floats) -> PyResult<&'a [f64]> {
        exactly(vector, self.whole.columns(self.own.clone()).len())
    }
}

/// With the starts and the strengths of its `groups`, if it has any.
fn grouped(within: Separable, groups: Option<(Vec<usize>, Vec<f64>)>) -> Box<dyn penalties::Penalty> {
    match groups {
        Some((starts, strengths)) => Box::new(Grouped::new(within, starts, strengths)),
        None => Box::new(within),
    }
}

#[pymethods]
impl Penalty {
    #[new]
    fn new(
        terms: PyReadonlyArray2<f64>,
        columns: usize,
        groups: Option<(Integers, Floats)>,
        own: (usize, usize),
        concave: Option<[f64; 3]>,
        moduli: usize,
    ) -> PyResult<Self> {
        let terms = terms.as_slice()?.as_chunks().0.iter();
        let terms: Vec<Term> = terms.map(|&[l1, l2, lower, upper]| Term { l1, l2, lower, upper }).collect();
        require(
            terms.len() == 1 || terms.len() == columns,
            "there must be one term, or one for each column",
        )?;
        let concave = concave.map(|[lam, start, width]| Concave { lam, start, width });
        let groups = groups.map(|(starts, strengths)| {
            PyResult::Ok((below(&starts, columns + 1)?, strengths.as_slice()?.to_vec()))
        });
        let whole = match (groups.transpose()?, moduli) {
            (groups, 0) => grouped(Separable::new(terms, columns).with_concave(concave), groups),
            (Some((starts, strengths)), width) => {
                // The terms of the real parts serve for the moduli, and groups that only hold a column
                // together go.
                let terms = terms.chunks(2 * width).flat_map(|run| run.iter().take(width)).copied().collect();
                let are_idle = starts.len() == 1 + columns / (2 * width)
                    && strengths.iter().all(|&strength| strength == 0.0);
                let groups = (!are_idle).then(|| (starts.iter().map(|start| start / 2).collect(), strengths));
                Box::new(Moduli::new(
                    grouped(Separable::new(terms, columns / 2).with_concave(concave), groups),
                    width,
                ))
            }
            _ => return Err(PyValueError::new_err("a coefficient's two parts must be in one group")),
        };
        Ok(Self { whole, own: own.0..own.1 })
    }

    fn scaled(&self, factor: f64) -> Self {
        Self { whole: self.whole.scaled(factor), own: self.own.clone() }
    }

    fn value(&self, x: Floats) -> PyResult<f64> {
        Ok(penalties::sparse_value(&*self.whole, self.own.clone(), self.own_entries(&x)?))
    }

    fn step<'py>(
        &self,
        py: Python<'py>,
        x: Floats,
        columns: Integers,
        values: Floats,
    ) -> PyResult<(NewFloats<'py>, f64, f64)> {
        let old = self.own_entries(&x)?;
        let columns = below(&columns, old.len())?;
        let values = exactly(&values, columns.len())?;
        let (new, value, change) = py.detach(|| {
            let mut new = old.to_vec();
            columns.iter().zip(values).for_each(|(&column, &value)| new[column] = value);
            let value = penalties::sparse_value(&*self.whole, self.own.clone(), &new);
            let change = penalties::sparse_change(&*self.whole, self.own.clone(), old, &new, &columns);
            (new, value, change)
        });
        Ok((new.into_pyarray(py), value, change))
    }

    fn prox<'py>(&self, py: Python<'py>, v: Floats, steps: Floats) -> PyResult<NewFloats<'py>> {
        let (mut z, steps) = (self.own_entries(&v)?.to_vec(), self.own_entries(&steps)?);
        self.whole.prox(self.own.clone(), &mut z, steps, 1.0);
        Ok(z.into_pyarray(py))
    }

    fn gauge(&self, v: Floats) -> PyResult<f64> {
        Ok(self.whole.gauge(self.own.clone(), self.own_entries(&v)?))
    }
}
