//! A rank's lines of seen entries, and the kernels that read them.

use fpa_kernels::base::vector::{LANES, tabulate};
use fpa_kernels::matrices::seen::{self, Sorted};
use fpa_kernels::problems::factors::Gaps;
use fpa_kernels::problems::low_rank::{Factor, Fit};
use numpy::{IntoPyArray, PyArray2, PyArrayMethods, PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Floats, NewFloats, exactly, require};
use crate::parallel::{Team, released};
use crate::whole::{OwnTable, Table};

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct Seen {
    sorted: Sorted,
    /// A dense matrix, whose rows are the lines, and which is read in place of the sorted values.
    table: Option<Py<PyArray2<f64>>>,
    /// The lengths of the other modes.
    lengths: Vec<usize>,
    team: Py<Team>,
}

/// It must have so many `rows`, each padded to whole vectors.
fn factor<'a>(table: &'a Table, rows: usize) -> PyResult<Factor<'a>> {
    let width = table.shape()[1];
    require(
        table.shape()[0] == rows && width.is_multiple_of(LANES) && table.is_c_contiguous(),
        "a factor does not fit",
    )?;
    Ok(Factor { entries: table.as_slice()?, width })
}

impl Seen {
    /// Runs `work` on its entries, as [`released`] does.
    fn read<R: Send>(&self, py: Python, work: impl FnOnce(seen::Seen) -> R + Send) -> PyResult<R> {
        let table = self.table.as_ref().map(|table| table.bind(py).try_readonly()).transpose()?;
        let (Sorted { starts, indices, values }, others) = (&self.sorted, self.lengths.len());
        let values = table.as_ref().map_or(Ok(&values[..]), |table| table.as_slice())?;
        released(py, || work(seen::Seen { starts, indices, values, others }))
    }

    fn count(&self) -> usize {
        self.sorted.starts.len() - 1
    }

    /// The factor of a matrix's other mode, which must be as wide as its own.
    fn other<'a>(&self, other: &'a Table, own: &[usize]) -> PyResult<Factor<'a>> {
        require(
            self.lengths.len() == 1 && own == [self.count(), other.shape()[1]] && own[1] > 0,
            "the factors do not fit",
        )?;
        factor(other, self.lengths[0])
    }
}

#[pymethods]
impl Seen {
    #[new]
    fn new(
        indices: Vec<PyReadonlyArray1<u32>>,
        values: Floats,
        lengths: Vec<usize>,
        team: Py<Team>,
    ) -> PyResult<Self> {
        let (py, values) = (values.py(), values.as_slice()?);
        let indices = indices.iter().map(|indices| indices.as_slice()).collect::<Result<Vec<_>, _>>()?;
        let fits = |(indices, &length): (&&[u32], _)| {
            indices.len() == values.len() && indices.iter().max().is_none_or(|&most| (most as usize) < length)
        };
        require(
            indices.len() > 1 && indices.len() == lengths.len() && indices.iter().zip(&lengths).all(fits),
            "an index is out of range",
        )?;
        let sorted = released(py, || Sorted::new(lengths[0], indices[0], &indices[1..], values))?;
        Ok(Self { sorted, table: None, lengths: lengths[1..].to_vec(), team })
    }

    #[staticmethod]
    fn dense(table: Bound<PyArray2<f64>>, team: Py<Team>) -> PyResult<Self> {
        require(table.is_c_contiguous(), "the rows must be contiguous")?;
        let (count, length) = (table.shape()[0], table.shape()[1]);
        let sorted = Sorted { starts: tabulate(count + 1, |line| line * length), ..Sorted::default() };
        Ok(Self { sorted, table: Some(table.unbind()), lengths: vec![length], team })
    }

    fn repeated(&self, py: Python) -> PyResult<Option<(usize, Vec<u32>)>> {
        self.read(py, |seen| seen.repeated().map(|(line, others)| (line, others.to_vec())))
    }

    fn times<'py>(
        &self,
        py: Python<'py>,
        factors: Option<Floats>,
        vector: Floats,
    ) -> PyResult<NewFloats<'py>> {
        require(self.table.is_none() && self.lengths.len() == 1, "it must be a sparse matrix")?;
        let factors =
            factors.as_ref().map(|factors| exactly(factors, self.sorted.values.len())).transpose()?;
        let vector = exactly(&vector, self.lengths[0])?;
        Ok(self.read(py, |seen| seen.times(factors, vector, self.team.get().threads()))?.into_pyarray(py))
    }

    fn times_block<'py>(&self, factors: Floats, block: Table<'py>) -> PyResult<NewFloats<'py>> {
        require(self.table.is_none() && self.lengths.len() == 1, "it must be a sparse matrix")?;
        let (py, factors) = (block.py(), exactly(&factors, self.sorted.values.len())?);
        let block = factor(&block, self.lengths[0])?;
        Ok(self.read(py, |seen| block.multiplied(seen, factors, self.team.get().threads()))?.into_pyarray(py))
    }

    fn respond(
        &self,
        mut own: OwnTable,
        other: Table,
        level: f64,
        ridges: Floats,
        effort: (usize, f64),
    ) -> PyResult<f64> {
        let (py, other) = (other.py(), self.other(&other, own.shape())?);
        require(own.is_c_contiguous(), "the rows must be contiguous")?;
        let (own, ridges) = (own.as_slice_mut()?, exactly(&ridges, other.width)?);
        self.read(py, |seen| {
            Fit { seen, other, level }.respond(own, ridges, effort, self.team.get().threads())
        })
    }

    fn products<'py>(
        &self,
        own: Table<'py>,
        other: Table,
        level: f64,
        block: Table,
        squares: bool,
    ) -> PyResult<(NewFloats<'py>, [f64; 3])> {
        let (py, other, block) =
            (own.py(), self.other(&other, own.shape())?, factor(&block, self.lengths[0])?);
        let (own, threads) = (factor(&own, self.count())?, self.team.get().threads());
        let (products, sums) =
            self.read(py, |seen| Fit { seen, other, level }.products(own, block, squares, threads))?;
        Ok((products.into_pyarray(py), sums))
    }

    fn slopes<'py>(&self, own: Table<'py>, other: Table, level: f64) -> PyResult<NewFloats<'py>> {
        let (py, other, own) = (own.py(), self.other(&other, own.shape())?, factor(&own, self.count())?);
        Ok(self
            .read(py, |seen| Fit { seen, other, level }.slopes(own, self.team.get().threads()))?
            .into_pyarray(py))
    }

    fn respond_with_gaps(
        &self,
        mut own: OwnTable,
        others: Vec<Table>,
        is_nonnegative: bool,
        damping: f64,
    ) -> PyResult<[f64; 2]> {
        let (py, rank) = (own.py(), own.shape()[1]);
        let fits = |(other, &length): (&Table, _)| other.shape() == [length, rank] && other.is_c_contiguous();
        let are_fit = others.len() == self.lengths.len() && others.iter().zip(&self.lengths).all(fits);
        require(
            are_fit
                && self.table.is_none()
                && own.shape()[0] == self.count()
                && own.is_c_contiguous()
                && rank > 0,
            "the factors do not fit",
        )?;
        let (own, others) = (
            own.as_slice_mut()?,
            &others.iter().map(|other| other.as_slice()).collect::<Result<Vec<_>, _>>()?,
        );
        self.read(py, |seen| {
            Gaps { seen, others, rank, is_nonnegative, damping }.respond(own, self.team.get().threads())
        })
    }
}
