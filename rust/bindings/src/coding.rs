//! Many targets in one dictionary.

use faer::MatRef;
use fpa_kernels::problems::coding::{self, Codes, Starts};
use numpy::{IntoPyArray, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Floats, Integers, NewFloats, NewIntegers, below, exactly, integers, require};
use crate::parallel::{Team, released};
use crate::penalties::Penalty;

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct Dictionary {
    dictionary: coding::Dictionary,
    width: usize,
    team: Py<Team>,
}

#[pymethods]
impl Dictionary {
    #[new]
    fn new(py: Python, atoms: Floats, penalty: &Penalty, room: usize, team: Py<Team>) -> PyResult<Self> {
        let terms =
            penalty.whole.as_separable().ok_or_else(|| PyValueError::new_err("the penalty has groups"))?;
        let (atoms, width) = (atoms.as_slice()?.to_vec(), penalty.whole.blocks());
        require(
            !atoms.is_empty() && atoms.len().is_multiple_of(width) && room > 0,
            "the atoms do not fit the penalty",
        )?;
        let dictionary =
            released(py, || coding::Dictionary::new(atoms, terms, width, room, team.get().threads()))?;
        Ok(Self { dictionary, width, team })
    }

    fn code<'py>(
        &self,
        py: Python<'py>,
        targets: PyReadonlyArray2<f64>,
        starts: (Integers, Integers, Floats),
        effort: &str,
    ) -> PyResult<(NewIntegers<'py>, NewIntegers<'py>, NewFloats<'py>, NewFloats<'py>)> {
        let (&[m, count], entries) = (targets.shape(), targets.as_slice()?) else {
            unreachable!("it has two axes")
        };
        let targets = match targets.is_fortran_contiguous() {
            true => MatRef::from_column_major_slice(entries, m, count),
            false => MatRef::from_row_major_slice(entries, m, count),
        };
        let columns = &below(&starts.1, self.width)?;
        let (values, starts) = (exactly(&starts.2, columns.len())?, &below(&starts.0, columns.len() + 1)?);
        require(
            m == self.dictionary.height() && starts.len() == count + 1 && starts.is_sorted(),
            "the targets do not fit",
        )?;
        let effort = effort.parse().map_err(|_| PyValueError::new_err("there is no such effort"))?;
        let from = Starts { starts, columns, values };
        let all = released(py, || {
            let batches = self.dictionary.code(targets, from, effort, self.team.get().threads());
            batches.into_iter().fold(Codes::default(), Codes::and)
        })?;
        let reports = all.reports.into_flattened().into_pyarray(py);
        Ok((integers(py, all.counts), integers(py, all.columns), all.values.into_pyarray(py), reports))
    }
}
