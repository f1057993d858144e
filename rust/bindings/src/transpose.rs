//! From compressed rows to compressed columns, an array at a time, so that each can be freed in turn.
use fpa_kernels::matrices::Index;
use fpa_kernels::matrices::transpose::Rows;
use numpy::{Element, IntoPyArray, PyArray1, PyArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Integers, NewIntegers, below, integers};
use crate::parallel::{Team, released};

type Any<'py> = Bound<'py, PyAny>;

fn with_rows<I: Index + Element, R>(
    rows: &(Any, Any),
    task: impl FnOnce(Rows<I>) -> PyResult<R>,
) -> PyResult<R> {
    let [starts, columns] = [&rows.0, &rows.1].map(|array| array.cast::<PyArray1<I>>());
    let (starts, columns) = (starts?.try_readonly()?, columns?.try_readonly()?);
    task(Rows { starts: starts.as_slice()?, columns: columns.as_slice()? })
}

#[pyfunction]
pub fn column_starts<'py>(py: Python<'py>, rows: (Any, Any), width: usize) -> PyResult<NewIntegers<'py>> {
    let starts = match rows.0.is_instance_of::<PyArray1<i32>>() {
        true => with_rows::<i32, _>(&rows, |rows| released(py, || rows.column_starts(width)))?,
        false => with_rows::<i64, _>(&rows, |rows| released(py, || rows.column_starts(width)))?,
    };
    Ok(integers(py, starts))
}

#[pyfunction]
pub fn by_columns<'py>(
    py: Python<'py>,
    rows: (Any, Any),
    starts: Integers,
    values: Option<Any>,
    team: &Team,
) -> PyResult<Any<'py>> {
    let starts = below(&starts, usize::MAX)?;
    macro_rules! of {
        ($index:ty) => {
            with_rows::<$index, _>(&rows, |rows| {
                let Some(values) = &values else {
                    let numbers =
                        released(py, || rows.by_columns(&starts, team.threads(), |row, _| row as $index))?;
                    return Ok(numbers.into_pyarray(py).into_any());
                };
                if values.is_instance_of::<PyArray1<f64>>() {
                    of!(rows, values, f64)
                } else {
                    of!(rows, values, f32)
                }
            })
        };
        ($rows:ident, $values:ident, $value:ty) => {{
            let values = $values.cast::<PyArray1<$value>>()?.try_readonly()?;
            let values = values.as_slice()?;
            let moved = released(py, || $rows.by_columns(&starts, team.threads(), |_, entry| values[entry]))?;
            Ok(moved.into_pyarray(py).into_any())
        }};
    }
    if rows.0.is_instance_of::<PyArray1<i32>>() { of!(i32) } else { of!(i64) }
}
