//! The kernels' way back to the coordinator, for collectives, for Ctrl-C and for the time limit.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use fpa_kernels::base::interrupt::{INTERVAL, interruptible};
use fpa_kernels::base::vector::Buffer;
use fpa_kernels::parallel::pool::{PARALLEL_TIME, Pool};
use fpa_kernels::parallel::team::{self, Outcome, Ranks, Stopped};
use fpa_kernels::parallel::threads::Threads;
use numpy::ndarray::ArrayViewMut1;
use numpy::{Element, PyArray1, PyArrayMethods};
use pyo3::exceptions::PyRuntimeError;
use pyo3::intern;
use pyo3::prelude::*;

thread_local! {
    /// What a signal's handler has raised, on its way out of a kernel.
    static RAISED: Cell<Option<PyErr>> = const { Cell::new(None) };
}

/// Runs `work` without the GIL. If a signal's handler raises, as on Ctrl-C, abandons it and raises that.
pub fn released<R: Send>(py: Python, work: impl FnOnce() -> R + Send) -> PyResult<R> {
    let has_raised =
        || Python::attach(|py| py.check_signals()).map_err(|error| RAISED.set(Some(error))).is_err();
    py.detach(|| interruptible(has_raised, work)).ok_or_else(|| RAISED.take().expect("a handler has raised"))
}

/// For tests: whether kernels look at the time limit wherever they can, and not once an interval.
static IS_ANXIOUS: AtomicBool = AtomicBool::new(false);

#[pyfunction]
pub fn always_ask_if_late(wanted: bool) {
    IS_ANXIOUS.store(wanted, Ordering::Relaxed);
}

/// The coordinator's function that tells whether this rank is out of time. All ranks have one, or none has.
pub type IsLate = Option<Py<PyAny>>;

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct Team {
    pool: Arc<Pool>,
    rank: usize,
    size: usize,
    pub by_rows: bool,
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

    /// Runs `work` as [`released`] does, and raises what stopped it, if anything did.
    pub fn run<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(team::Team) -> Outcome<R> + Send,
    ) -> PyResult<R> {
        Ok(self.run_in_time(py, &None, true, work)?.expect("nothing is late without a limit"))
    }

    /// The same under a time limit, and with nothing if that stopped it. Work that `exchanges` stops on all
    /// ranks at one exchange; any other, wherever each rank is.
    pub fn run_in_time<R: Send>(
        &self,
        py: Python,
        is_late: &IsLate,
        exchanges: bool,
        work: impl FnOnce(team::Team) -> Outcome<R> + Send,
    ) -> PyResult<Option<R>> {
        released(py, || {
            let (error, asked, must_agree) =
                (RefCell::new(None), Cell::new(Instant::now()), exchanges && self.size > 1);
            let link = Link { team: self, error, is_late, must_agree, asked };
            let outcome = work(team::Team {
                threads: self.threads(),
                rank: self.rank,
                size: self.size,
                by_rows: self.by_rows,
                ranks: Some(&link),
            });
            link.error.take().map_or(Ok(outcome.ok()), Err)
        })?
    }
}

struct Link<'a> {
    team: &'a Team,
    error: RefCell<Option<PyErr>>,
    is_late: &'a IsLate,
    /// Whether the ranks must all stop at the same exchange.
    must_agree: bool,
    /// When the time limit was last looked at.
    asked: Cell<Instant>,
}

impl Link<'_> {
    fn attach<R>(&self, call: impl FnOnce(Python) -> PyResult<R>) -> Outcome<R> {
        Python::attach(call).map_err(|error| {
            self.error.replace(Some(error));
            Stopped::Failed
        })
    }

    /// Whether this rank is out of time. A kernel always has one interval, so that short ones finish.
    fn is_late(&self) -> Outcome<bool> {
        let is_due = || self.asked.get().elapsed() >= INTERVAL || IS_ANXIOUS.load(Ordering::Relaxed);
        let Some(is_late) = self.is_late.as_ref().filter(|_| is_due()) else { return Ok(false) };
        self.asked.set(Instant::now());
        self.attach(|py| is_late.call0(py)?.is_truthy(py))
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

    /// Under a time limit, the ranks' votes on it travel beside the exchange.
    fn exchange_either(&self, values: Buffer, counts: Option<&[usize]>) -> Outcome {
        let mut votes = None;
        if let Some(others) = self.team.others.as_ref().filter(|_| self.is_late.is_some()) {
            let own = f64::from(self.is_late()?);
            votes = Some(self.attach(|py| {
                let votes = PyArray1::from_slice(py, &[own]);
                others.call_method1(py, intern!(py, "start_sum"), (&votes,)).map(|_| votes.unbind())
            })?);
        }
        match values {
            Buffer::Single(values) => self.exchange(values, counts)?,
            Buffer::Double(values) => self.exchange(values, counts)?,
        }
        let count = |votes: Py<PyArray1<f64>>| self.attach(|py| Ok(votes.into_bound(py).to_vec()?[0]));
        if votes.map_or(Ok(0.0), count)? > 0.0 { Err(Stopped::Late) } else { Ok(()) }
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
        if !self.must_agree && self.is_late()? { Err(Stopped::Late) } else { Ok(()) }
    }
}
