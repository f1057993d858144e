//! The kernels' way back to the coordinator, for collectives and for Ctrl-C.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use fpa_kernels::parallel::team::{self, Outcome, Ranks, Stopped};
use fpa_kernels::parallel::threads::{Pool, Threads};
use numpy::{Element, PyArray1, PyArrayMethods};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct Team {
    pool: Pool,
    pub rank: usize,
    pub size: usize,
    /// The coordinator's `Ranks`, which a single rank has no need of.
    others: Option<Py<PyAny>>,
}

#[pymethods]
impl Team {
    #[new]
    fn new(threads: usize, rank: usize, size: usize, others: Option<Py<PyAny>>) -> PyResult<Self> {
        let pool = Pool::new(threads).map_err(|error| {
            PyRuntimeError::new_err(format!("{threads} threads could not be started ({error}): give fewer"))
        })?;
        Ok(Self { pool, rank, size, others })
    }

    #[getter]
    fn thread_count(&self) -> usize {
        self.threads().count()
    }
}

impl Team {
    pub fn threads(&self) -> Threads<'_> {
        self.pool.threads()
    }

    /// Runs `work` without the GIL, and raises what stopped it, if anything did.
    pub fn run<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(team::Team) -> Outcome<R> + Send,
    ) -> PyResult<R> {
        py.detach(|| {
            let link = Link { team: self, error: RefCell::new(None), polled: Cell::new(Instant::now()) };
            let outcome = work(team::Team { threads: self.threads(), ranks: &link });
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

    /// Has `call` update a copy of `values`, which Python is free to keep.
    fn exchange<T: Element + Copy>(
        &self,
        values: &mut [T],
        call: impl for<'py> FnOnce(&Bound<'py, PyAny>, &Bound<'py, PyArray1<T>>) -> PyResult<Bound<'py, PyAny>>,
    ) -> Outcome {
        let Some(others) = &self.team.others else { return Ok(()) };
        self.attach(|py| {
            let buffer = PyArray1::from_slice(py, values);
            call(others.bind(py), &buffer)?.call_method0("wait")?;
            values.copy_from_slice(buffer.try_readonly()?.as_slice()?);
            Ok(())
        })
    }
}

impl Ranks for Link<'_> {
    fn rank(&self) -> usize {
        self.team.rank
    }

    fn size(&self) -> usize {
        self.team.size
    }

    fn sum(&self, values: &mut [f64]) -> Outcome {
        self.exchange(values, |others, buffer| others.call_method1("start_sum", (buffer,)))
    }

    fn gather(&self, bytes: &mut [u8], counts: &[usize]) -> Outcome {
        self.exchange(bytes, |others, buffer| others.call_method1("start_gather", (buffer, counts.to_vec())))
    }

    fn poll(&self) -> Outcome {
        if self.polled.get().elapsed() < POLL_INTERVAL {
            return Ok(());
        }
        self.polled.set(Instant::now());
        self.attach(|py| py.check_signals())
    }
}
