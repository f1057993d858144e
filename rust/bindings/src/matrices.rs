//! NumPy's and SciPy's matrices, read in place.

use fpa_kernels::base::vector::Real;
use fpa_kernels::matrices::{
    self, ColumnMajor, Flaw, Index, Lines, Reordered, RowMajor, Sparse, check_structure,
};
use numpy::{Element, PyArray1, PyArray2, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Integers, below, require};
use crate::parallel::Team;

/// A view of the arrays, which must not outlive the [`Matrix`] that gave it.
pub type View = Box<dyn matrices::Matrix>;

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct Matrix {
    /// One dense array; or the values, rows and starts of tidy sparse columns.
    arrays: Vec<Py<PyAny>>,
    nrows: usize,
    order: Option<Vec<usize>>,
}

#[pymethods]
impl Matrix {
    #[new]
    fn new(arrays: Vec<Py<PyAny>>, shape: (usize, usize), order: Option<Integers>) -> PyResult<Self> {
        Ok(Self { arrays, nrows: shape.0, order: order.map(|order| below(&order, shape.1)).transpose()? })
    }
}

impl Matrix {
    /// # Safety
    ///
    /// The view must be dropped before this object is.
    pub unsafe fn view(&self, py: Python) -> PyResult<View> {
        let arrays: Vec<&Bound<PyAny>> = self.arrays.iter().map(|array| array.bind(py)).collect();
        // SAFETY: this object owns references to the arrays, and the caller keeps it alive.
        let matrix = unsafe {
            match arrays[..] {
                [array] => dense::<f64>(array).or_else(|_| dense::<f32>(array)),
                [values, rows, starts] => sparse::<f64, i32>(self.nrows, values, rows, starts)
                    .or_else(|_| sparse::<f32, i32>(self.nrows, values, rows, starts))
                    .or_else(|_| sparse::<f64, i64>(self.nrows, values, rows, starts))
                    .or_else(|_| sparse::<f32, i64>(self.nrows, values, rows, starts)),
                _ => Err(PyValueError::new_err("a matrix is one array or three")),
            }
        }?;
        Ok(match self.order.clone() {
            Some(order) => Box::new(Reordered { matrix, order }),
            None => matrix,
        })
    }
}

/// # Safety
///
/// `start` and `len` must lie within an array that stays referenced while the slice is used.
unsafe fn lasting<T>(start: *const T, len: usize) -> PyResult<&'static [T]> {
    if len == 0 {
        return Ok(&[]);
    }
    require(start.is_aligned(), "the array is not aligned")?;
    // SAFETY: NumPy neither frees nor moves the memory of a referenced array, any bits are a valid number,
    // and we only read. As with any routine that releases the GIL, callers do not write to it meanwhile.
    Ok(unsafe { std::slice::from_raw_parts(start, len) })
}

/// # Safety
///
/// `array` must stay referenced while the view is used.
unsafe fn dense<T: Real + Element>(array: &Bound<PyAny>) -> PyResult<View> {
    let array = array.cast::<PyArray2<T>>()?;
    let (shape, strides, item) = (array.shape(), array.strides(), size_of::<T>() as isize);
    let lines_along = |axis: usize| {
        let (length, count, stride) = (shape[axis], shape[1 - axis], strides[1 - axis]);
        let adjacent = length <= 1 || strides[axis] == item || count == 0;
        let stride = if count <= 1 || length == 0 { 0 } else { stride };
        (adjacent && stride >= 0 && stride % item == 0).then_some((count, length, (stride / item) as usize))
    };
    let (axis, (count, length, stride)) = (0..2)
        .find_map(|axis| Some((axis, lines_along(axis)?)))
        .ok_or_else(|| PyValueError::new_err("neither the rows nor the columns are contiguous"))?;
    let span = if count == 0 { 0 } else { (count - 1) * stride + length };
    // SAFETY: the span runs from the array's first entry to its last, all in the one buffer that it views.
    let lines = Lines { data: unsafe { lasting(array.data(), span)? }, count, length, stride };
    Ok(if axis == 0 { Box::new(ColumnMajor(lines)) } else { Box::new(RowMajor(lines)) })
}

/// # Safety
///
/// `array` must stay referenced while the slice is used.
unsafe fn vector<T: Element>(array: &Bound<PyAny>) -> PyResult<&'static [T]> {
    let array = array.cast::<PyArray1<T>>()?;
    require(array.is_contiguous(), "the array is not contiguous")?;
    // SAFETY: these are the entries of a contiguous array.
    unsafe { lasting(array.data(), array.len()) }
}

/// # Safety
///
/// The arrays must stay referenced while the view is used.
unsafe fn sparse<T: Real + Element, I: Index + Element + 'static>(
    nrows: usize,
    values: &Bound<PyAny>,
    rows: &Bound<PyAny>,
    starts: &Bound<PyAny>,
) -> PyResult<View> {
    // SAFETY: as the caller promises.
    Ok(Box::new(unsafe {
        Sparse::<T, I> { nrows, values: vector(values)?, rows: vector(rows)?, starts: vector(starts)? }
    }))
}

#[pyfunction]
pub fn is_tidy(starts: &Bound<PyAny>, indices: &Bound<PyAny>, limit: usize, team: &Team) -> PyResult<bool> {
    fn check<I: Index + Element>(
        starts: &Bound<PyAny>,
        indices: &Bound<PyAny>,
        limit: usize,
        team: &Team,
    ) -> PyResult<Option<Flaw>> {
        let arrays =
            (starts.cast::<PyArray1<I>>()?.try_readonly()?, indices.cast::<PyArray1<I>>()?.try_readonly()?);
        let (first, second) = (arrays.0.as_slice()?, arrays.1.as_slice()?);
        Ok(starts.py().detach(|| check_structure(first, second, limit, team.threads())))
    }
    let flaw =
        check::<i32>(starts, indices, limit, team).or_else(|_| check::<i64>(starts, indices, limit, team))?;
    require(
        flaw != Some(Flaw::BadPointers),
        "A has a damaged sparse structure: indptr must rise from 0 to the number of entries",
    )?;
    require(flaw != Some(Flaw::IndexOutOfRange), "A has sparse indices that are out of range for its shape")?;
    Ok(flaw.is_none())
}
