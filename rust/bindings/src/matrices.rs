//! NumPy's and SciPy's matrices, read in place.

use std::sync::Arc;

use bytemuck::{Pod, cast_slice};
use fpa_kernels::base::vector::Entry;
use fpa_kernels::matrices::tall::Tall;
use fpa_kernels::matrices::{
    ColumnMajor, Complex, Flaw, Half, Index, Lines, Packed, Part, Reordered, RowMajor, Shared, Sparse,
    Stacked, check_structure, threaded,
};
use fpa_kernels::parallel::threads::Threads;
use numpy::{
    Complex32, Complex64, Element, IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::arrays::{Floats, Integers, NewFloats, below, exactly, require};
use crate::parallel::{IsLate, Team, released};

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct Matrix {
    /// Whoever clones it must drop the clone before this object.
    pub view: Shared<'static>,
    /// What owns the memory that `view` reads, and is dropped after it.
    _owners: Vec<Py<PyAny>>,
}

impl Matrix {
    fn of(view: Shared<'static>, owners: &[&Bound<PyAny>]) -> Self {
        Self { view, _owners: owners.iter().map(|&owner| owner.clone().unbind()).collect() }
    }
}

#[pymethods]
impl Matrix {
    #[staticmethod]
    fn dense(array: &Bound<PyAny>) -> PyResult<Self> {
        // SAFETY: the array is kept beside the view.
        let view = unsafe {
            dense::<f64>(array)
                .or_else(|_| dense::<f32>(array))
                .or_else(|_| dense::<i8>(array))
                .or_else(|_| dense::<u8>(array))
                .or_else(|_| complex_dense::<Complex64, f64>(array))
                .or_else(|_| complex_dense::<Complex32, f32>(array))
        };
        Ok(Self::of(view?, &[array]))
    }

    #[staticmethod]
    fn sparse(
        values: &Bound<PyAny>,
        rows: &Bound<PyAny>,
        starts: &Bound<PyAny>,
        nrows: usize,
    ) -> PyResult<Self> {
        // SAFETY: the arrays are kept beside the view.
        let view = unsafe {
            sparse::<i32>(nrows, values, rows, starts).or_else(|_| sparse::<i64>(nrows, values, rows, starts))
        };
        Ok(Self::of(view?, &[values, rows, starts]))
    }

    #[staticmethod]
    fn packed(bytes: &Bound<PyAny>, nrows: usize, means: &Bound<PyAny>) -> PyResult<Self> {
        // SAFETY: the arrays are kept beside the view.
        let view = unsafe { Packed { means: vector(means)?, ..packed(bytes, nrows)? } };
        require(view.means.len() == view.bytes.count, "there must be one mean for each column")?;
        Ok(Self::of(Arc::new(view), &[bytes, means]))
    }

    #[staticmethod]
    fn stacked(parts: Vec<Bound<Self>>) -> PyResult<Self> {
        let views: Vec<_> = parts.iter().map(|part| part.get().view.clone()).collect();
        require(
            !views.is_empty() && views.iter().all(|view| view.nrows() == views[0].nrows()),
            "the heights differ",
        )?;
        Ok(Self::of(Arc::new(Stacked::new(views)), &parts.iter().map(Bound::as_any).collect::<Vec<_>>()))
    }

    fn reordered(this: &Bound<Self>, order: Integers) -> PyResult<Self> {
        let matrix = this.get().view.clone();
        Ok(Self::of(Arc::new(Reordered { order: below(&order, matrix.ncols())?, matrix }), &[this.as_any()]))
    }

    fn product<'py>(
        &self,
        py: Python<'py>,
        columns: Integers,
        values: Floats,
        team: &Team,
    ) -> PyResult<NewFloats<'py>> {
        let columns = below(&columns, self.view.ncols())?;
        let values = exactly(&values, columns.len())?;
        Ok(released(py, || threaded::product(&*self.view, &columns, values, team.threads()))?
            .into_pyarray(py))
    }

    fn dots<'py>(&self, py: Python<'py>, u: Floats, team: &Team) -> PyResult<NewFloats<'py>> {
        let (u, all) = (exactly(&u, self.view.nrows())?, (0..self.view.ncols()).collect::<Vec<_>>());
        Ok(released(py, || threaded::dots(&*self.view, &all, u, team.threads()))?.into_pyarray(py))
    }

    fn gram<'py>(
        &self,
        py: Python<'py>,
        beside: Vec<Floats>,
        shifts: Floats,
        weights: Floats,
        team: &Team,
        is_late: IsLate,
    ) -> PyResult<Option<NewFloats<'py>>> {
        let (matrix, m) = (&*self.view, self.view.nrows());
        let beside = &beside.iter().map(|column| exactly(column, m)).collect::<PyResult<Vec<_>>>()?;
        let (columns, shifts) =
            (&(0..matrix.ncols()).collect::<Vec<_>>(), exactly(&shifts, matrix.ncols() + beside.len())?);
        let tall = Tall {
            matrix,
            columns,
            beside,
            shifts,
            scales: &vec![1.0; shifts.len()],
            weights: exactly(&weights, m)?,
        };
        Ok(team
            .run_in_time(py, &is_late, false, |team| tall.gram::<f64>(1, team))?
            .map(|gram| gram.into_pyarray(py)))
    }

    fn block<'py>(
        &self,
        py: Python<'py>,
        rows: (usize, usize),
        columns: Integers,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        block(py, &self.view, rows, &columns)
    }
}

/// The transpose of some rows of some columns.
pub fn block<'py>(
    py: Python<'py>,
    matrix: &Shared,
    rows: (usize, usize),
    columns: &Integers,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    require(rows.0 <= rows.1 && rows.1 <= matrix.nrows(), "the rows are out of range")?;
    let (rows, columns) = (rows.0..rows.1, &below(columns, matrix.ncols())?);
    let out = PyArray2::zeros(py, [columns.len(), rows.len()], false);
    let mut entries = out.readwrite();
    let entries = entries.as_slice_mut()?;
    let parts = columns.chunks(64).zip(entries.chunks_mut(64 * rows.len().max(1)));
    released(py, || {
        Threads::ONE.for_each(parts, |(columns, out)| matrix.copy(Part { rows: rows.clone(), columns }, out))
    })?;
    Ok(out)
}

#[pyfunction]
pub fn tally<'py>(bytes: &Bound<'py, PyAny>, weights: Floats, team: &Team) -> PyResult<NewFloats<'py>> {
    let (py, weights) = (bytes.py(), weights.as_slice()?);
    // SAFETY: the array is referenced for the whole call.
    let packed = unsafe { packed(bytes, weights.len())? };
    Ok(released(py, || packed.tally(|row| weights[row] > 0.0, team.threads()))?
        .into_flattened()
        .into_pyarray(py))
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

/// The array's lines along an `axis`, if they are contiguous.
///
/// # Safety
///
/// `array` must stay referenced while they are used.
unsafe fn lines<T: Element>(array: &Bound<PyAny>, axis: usize) -> PyResult<Lines<'static, T>> {
    let array = array.cast::<PyArray2<T>>()?;
    let (shape, strides, item) = (array.shape(), array.strides(), size_of::<T>() as isize);
    let (length, count) = (shape[axis], shape[1 - axis]);
    let adjacent = length <= 1 || strides[axis] == item || count == 0;
    let stride = if count <= 1 || length == 0 { 0 } else { strides[1 - axis] };
    require(adjacent && stride >= 0 && stride % item == 0, "the lines are not contiguous")?;
    let stride = (stride / item) as usize;
    let span = if count == 0 { 0 } else { (count - 1) * stride + length };
    // SAFETY: the span runs from the array's first entry to its last, all in the one buffer that it views.
    Ok(Lines { data: unsafe { lasting(array.data(), span)? }, count, length, stride })
}

/// # Safety
///
/// `array` must stay referenced while the view is used.
unsafe fn dense<T: Entry + Element>(array: &Bound<PyAny>) -> PyResult<Shared<'static>> {
    // SAFETY: as the caller promises.
    unsafe {
        Ok(match lines::<T>(array, 0) {
            Ok(columns) => Arc::new(ColumnMajor(columns)),
            Err(_) => Arc::new(RowMajor(lines::<T>(array, 1)?)),
        })
    }
}

/// Of the complex numbers `C`, whose parts are `T`.
///
/// # Safety
///
/// `array` must stay referenced while the view is used.
unsafe fn complex_dense<C: Element + Pod, T: Entry>(array: &Bound<PyAny>) -> PyResult<Shared<'static>> {
    fn cast<C: Pod, T: Pod>(Lines { data, count, length, stride }: Lines<'static, C>) -> Lines<'static, T> {
        let each = size_of::<C>() / size_of::<T>();
        Lines { data: cast_slice(data), count, length: each * length, stride: each * stride }
    }
    // SAFETY: as the caller promises.
    Ok(Arc::new(match unsafe { lines::<C>(array, 0) } {
        Ok(columns) => Complex::split(
            Arc::new(ColumnMajor::<Half<T, 0>>(cast(columns))),
            Arc::new(ColumnMajor::<Half<T, 1>>(cast(columns))),
        ),
        // SAFETY: likewise.
        Err(_) => Complex::interleaved(Arc::new(RowMajor::<T>(cast(unsafe { lines::<C>(array, 1)? })))),
    }))
}

/// Without its means.
///
/// # Safety
///
/// `bytes` must stay referenced while the view is used.
unsafe fn packed(bytes: &Bound<PyAny>, nrows: usize) -> PyResult<Packed<'static>> {
    // SAFETY: as the caller promises.
    let bytes = unsafe { lines::<u8>(bytes, 1)? };
    require(bytes.length == nrows.div_ceil(4), "the bytes do not fit the rows")?;
    Ok(Packed { bytes, nrows, means: &[] })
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
unsafe fn sparse<I: Index + Element + 'static>(
    nrows: usize,
    values: &Bound<PyAny>,
    rows: &Bound<PyAny>,
    starts: &Bound<PyAny>,
) -> PyResult<Shared<'static>> {
    fn of<T: Entry, I: Index>(like: &Sparse<'static, f64, I>, values: &'static [T]) -> Shared<'static> {
        Arc::new(Sparse { nrows: like.nrows, starts: like.starts, rows: like.rows, values })
    }
    fn complex<C: Pod, T: Entry, I: Index>(
        like: &Sparse<'static, f64, I>,
        values: &'static [C],
    ) -> Shared<'static> {
        Arc::new(Complex::split(
            of::<Half<T, 0>, I>(like, cast_slice(values)),
            of::<Half<T, 1>, I>(like, cast_slice(values)),
        ))
    }
    // SAFETY: as the caller promises.
    unsafe {
        let like = &Sparse { nrows, values: &[], rows: vector::<I>(rows)?, starts: vector(starts)? };
        (vector::<f64>(values).map(|values| of(like, values)))
            .or_else(|_| vector::<f32>(values).map(|values| of(like, values)))
            .or_else(|_| vector::<Complex64>(values).map(|values| complex::<_, f64, I>(like, values)))
            .or_else(|_| vector::<Complex32>(values).map(|values| complex::<_, f32, I>(like, values)))
    }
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
        released(starts.py(), || check_structure(first, second, limit, team.threads()))
    }
    let check = if starts.is_instance_of::<PyArray1<i32>>() { check::<i32> } else { check::<i64> };
    let flaw = check(starts, indices, limit, team)?;
    require(
        flaw != Some(Flaw::BadPointers),
        "A has a damaged sparse structure: indptr must rise from 0 to the number of entries",
    )?;
    require(flaw != Some(Flaw::IndexOutOfRange), "A has sparse indices that are out of range for its shape")?;
    Ok(flaw.is_none())
}
