//! The kernels' way back to the coordinator, for collectives and for Ctrl-C.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use fpa_kernels::base::vector::Buffer;
use fpa_kernels::parallel::pool::{PARALLEL_TIME, Pool};
use fpa_kernels::parallel::team::{self, Outcome, Ranks, Stopped};
use fpa_kernels::parallel::threads::Threads;
use numpy::ndarray::ArrayViewMut1;
use numpy::{Element, PyArray1};
use pyo3::exceptions::PyRuntimeError;
use pyo3::intern;
use pyo3::prelude::*;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct Team {
    pool: Arc<Pool>,
    rank: usize,
    size: usize,
    by_rows: bool,
    /// The coordinator's `Ranks`, which a single rank has no need of.
    others: Option<Py<PyAny>>,
}

#[pymethods]
impl Team {
    #[new]
    fn new(
        threads: usize,
        rank: usize,
        size: usize,
        by_rows: bool,
        others: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let pool = Pool::new(threads).map_err(|error| {
            PyRuntimeError::new_err(format!("{threads} threads could not be started ({error}): give fewer"))
        })?;
        Ok(Self { pool, rank, size, by_rows, others })
    }

    #[getter]
    fn thread_count(&self) -> usize {
        self.threads().count()
    }
}

#[pyfunction]
pub fn parallel_seconds() -> f64 {
    1e-9 * PARALLEL_TIME.load(Ordering::Relaxed) as f64
}

/// The base of an array that views a kernel's vector. It takes that vector over if the array outlives the
/// call.
#[pyclass(frozen, module = "fpa_rs._native")]
struct Loan(OnceLock<Box<dyn Any + Send + Sync>>);

impl Team {
    pub fn threads(&self) -> Threads<'_> {
        Threads::of(&self.pool)
    }

    /// Runs `work` without the GIL, and raises what stopped it, if anything did.
    pub fn run<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(team::Team) -> Outcome<R> + Send,
    ) -> PyResult<R> {
        py.detach(|| {
            let link = Link { team: self, error: RefCell::new(None), polled: Cell::new(Instant::now()) };
            let outcome = work(team::Team {
                threads: self.threads(),
                rank: self.rank,
                size: self.size,
                by_rows: self.by_rows,
                ranks: Some(&link),
            });
            outcome.map_err(|Stopped| link.error.take().expect("only the link stops work"))
        })
    }
}

struct Link<'a> {
    team: &'a Team,
    error: RefCell<Option<PyErr>>,
    polled: Cell<Instant>,
}

impl Link<'_> {
    fn attach(&self, call: impl FnOnce(Python) -> PyResult<()>) -> Outcome {
        Python::attach(call).map_err(|error| {
            self.error.replace(Some(error));
            Stopped
        })
    }

    /// Has the coordinator sum `values` where they lie; or, given `counts`, gather them.
    fn exchange<T: Element + Copy + 'static>(
        &self,
        values: &mut Vec<T>,
        counts: Option<&[usize]>,
    ) -> Outcome {
        let Some(others) = &self.team.others else { return Ok(()) };
        self.attach(|py| {
            let loan = Bound::new(py, Loan(OnceLock::new()))?;
            // SAFETY: the entries are not touched or moved here while the array exists. If it still does
            // after the call, their allocation passes to `loan`, which it keeps alive.
            let array = unsafe {
                PyArray1::borrow_from_array(&ArrayViewMut1::from(&mut values[..]), loan.clone().into_any())
            };
            let outcome = match counts {
                None => others.call_method1(py, intern!(py, "sum"), (array,)),
                Some(counts) => others.call_method1(py, intern!(py, "gather"), (array, counts)),
            };
            let outcome = outcome.map(drop);
            // SAFETY: `loan` is a live object.
            if unsafe { pyo3::ffi::Py_REFCNT(loan.as_ptr()) } > 1 {
                let copy = if outcome.is_ok() { values.clone() } else { Vec::new() };
                loan.get().0.get_or_init(|| Box::new(std::mem::replace(values, copy)));
            }
            outcome
        })
    }

    fn exchange_either(&self, values: Buffer, counts: Option<&[usize]>) -> Outcome {
        match values {
            Buffer::Single(values) => self.exchange(values, counts),
            Buffer::Double(values) => self.exchange(values, counts),
        }
    }
}

impl Ranks for Link<'_> {
    fn sum(&self, values: Buffer) -> Outcome {
        self.exchange_either(values, None)
    }

    fn gather(&self, values: Buffer, counts: &[usize]) -> Outcome {
        self.exchange_either(values, Some(counts))
    }

    fn poll(&self) -> Outcome {
        if self.polled.get().elapsed() < POLL_INTERVAL {
            return Ok(());
        }
        self.polled.set(Instant::now());
        self.attach(|py| py.check_signals())
    }
}
