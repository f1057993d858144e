//! The parsers of text files. A line that one refuses is for the caller to explain.
use std::path::PathBuf;

use fpa_kernels::files::delimited::Dialect;
use fpa_kernels::files::libsvm;
use fpa_kernels::files::lines::{Failure, Span};
use fpa_kernels::parallel::team;
use numpy::IntoPyArray;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::arrays::{Integers, require};
use crate::parallel::Team;

/// A file, its first byte to parse, and the start and the end of this rank's.
type Share = (PathBuf, usize, usize, usize);
/// What has been read, or None; and the number of lines, or of those before the one refused.
type Parsed = (Option<Py<PyAny>>, usize);

fn parsed<T: Send>(
    py: Python,
    (path, first, start, end): Share,
    team: &Team,
    read: impl FnOnce(Span, team::Team) -> Result<(T, usize), Failure> + Send,
    convert: impl FnOnce(T) -> PyResult<Py<PyAny>>,
) -> PyResult<Parsed> {
    let outcome = team.run(py, |team| Ok(read(Span { path: &path, first, bytes: start..end }, team)))?;
    match outcome {
        Ok((contents, lines)) => Ok((Some(convert(contents)?), lines)),
        Err(Failure::Line(line)) => Ok((None, line)),
        Err(Failure::Io(error)) => Err(error.into()),
        Err(_) => Err(PyMemoryError::new_err("too large: the memory ran out while the file was read")),
    }
}

#[pyfunction]
pub fn read_table(
    share: Share,
    marks: (u8, u8),
    places: Integers,
    is_verbatim: Vec<bool>,
    team: &Team,
) -> PyResult<Parsed> {
    let py = places.py();
    let places: Vec<_> = places.as_slice()?.iter().map(|&place| usize::try_from(place).ok()).collect();
    let width = places.iter().flatten().count();
    require(places.iter().flatten().all(|&place| place < width), "a place is out of range")?;
    let dialect = Dialect { delimiter: marks.0, decimal: marks.1, places, is_verbatim };
    parsed(
        py,
        share,
        team,
        |span, team| dialect.read(span, team),
        |table| {
            let words: Vec<_> = table.words().into_iter().map(|word| PyBytes::new(py, word)).collect();
            (table.cells.into_pyarray(py), table.lines.into_pyarray(py), words).into_py_any(py)
        },
    )
}

#[pyfunction]
pub fn read_libsvm(py: Python, share: Share, most: i32, team: &Team) -> PyResult<Parsed> {
    parsed(
        py,
        share,
        team,
        |span, team| libsvm::read(span, most, team),
        |rows| {
            let libsvm::Rows { labels, lengths, indices, values } = rows;
            (
                labels.into_pyarray(py),
                lengths.into_pyarray(py),
                indices.into_pyarray(py),
                values.into_pyarray(py),
            )
                .into_py_any(py)
        },
    )
}
