//! Blocks that answer one by one: side by side in Algorithm 1, or in turn in a Gauss-Seidel sweep.

use fpa_kernels::parallel::team::{Outcome, Team};
use fpa_kernels::parallel::threads::Threads;
use fpa_kernels::problems::block::{Block, Setting, Surrogate};
use fpa_kernels::problems::gauss_seidel::sweep;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{Floats, Integers, Listing, NewFloats, below, exactly, integers};
use crate::linear::Columns;
use crate::losses::Evaluation;
use crate::parallel::IsLate;
use crate::penalties::Penalty;

#[pyclass(frozen, module = "fpa_rs._native")]
pub struct BlockSolver {
    blocks: Vec<Block>,
    surrogate: Surrogate,
    is_late: IsLate,
}

#[pymethods]
impl BlockSolver {
    #[new]
    fn new(
        surrogate: &str,
        members: (Integers, Integers),
        scalings: (Floats, Integers),
        least: Floats,
        is_late: IsLate,
    ) -> PyResult<Self> {
        let surrogate = match surrogate {
            "linear" => Surrogate::Linear,
            "exact" => Surrogate::Exact,
            _ => Surrogate::Newton,
        };
        let (all_members, all_scalings) = (below(&members.0, usize::MAX)?, scalings.0.as_slice()?);
        let edges = (below(&members.1, all_members.len() + 1)?, below(&scalings.1, all_scalings.len() + 1)?);
        let parts = edges.0.windows(2).zip(edges.1.windows(2)).zip(least.as_slice()?);
        let blocks = parts.map(|((members, scaling), &least_scaling)| Block {
            members: all_members[members[0]..members[1]].to_vec(),
            scaling: all_scalings[scaling[0]..scaling[1]].to_vec(),
            least_scaling,
        });
        Ok(Self { blocks: blocks.collect(), surrogate, is_late })
    }

    fn respond<'py>(
        &self,
        columns: PyRef<'py, Columns>,
        penalty: &Penalty,
        x: Floats,
        at: &Evaluation,
        asked: (Integers, Floats),
        accuracy: (f64, f64),
    ) -> PyResult<Listing<'py>> {
        let (py, design, datafit) = (columns.py(), &columns.design, &columns.datafit.get().datafit);
        let (x, blocks) = (exactly(&x, design.squares.len())?, below(&asked.0, self.blocks.len())?);
        let (taus, offset) = (exactly(&asked.1, blocks.len())?, penalty.whole.start(penalty.own.start));
        let (penalty, at, surrogate) = (&*penalty.whole, &at.0, self.surrogate);
        let setting = Setting { design, datafit, penalty, offset, at, x, surrogate, accuracy };
        // If time runs out, the blocks that have answered so far make the move.
        let (mut moved, mut responses) = (Vec::new(), Vec::new());
        columns.team().run_in_time(py, &self.is_late, columns.team().by_rows, |team| {
            let threads = team.threads.sized_for(5.0 * design.pass_work);
            // Batches are bounded, so that the time limit is seen between them.
            let batch = threads.count()
                * (1 + (2e7 * self.blocks.len() as f64 / (1.0 + 50.0 * design.pass_work)) as usize);
            for (blocks, taus) in blocks.chunks(batch).zip(taus.chunks(batch)) {
                let respond = |(&block, &tau): (&usize, &f64), team: Team| {
                    self.blocks[block].respond(setting, tau, team)
                };
                let jobs = blocks.iter().zip(taus);
                // Only the calling thread can reach the ranks that have the blocks' other rows.
                let found: Outcome<Vec<_>> = match team.rows().size {
                    1 => threads.map(jobs, |job| respond(job, Team::of(Threads::ONE))).into_iter().collect(),
                    _ => jobs.map(|job| respond(job, team)).collect(),
                };
                for (own, z) in found? {
                    moved.extend(own);
                    responses.extend(z);
                }
                team.poll()?;
            }
            Ok(())
        })?;
        Ok((integers(py, moved), responses.into_pyarray(py)))
    }
}

#[pyfunction]
pub fn gauss_seidel<'py>(
    columns: PyRef<'py, Columns>,
    penalty: &Penalty,
    x: Floats,
    residual: Floats,
) -> PyResult<(NewFloats<'py>, NewFloats<'py>)> {
    let (py, design, weights) = (columns.py(), &columns.design, &columns.datafit.get().datafit.weights);
    let mut x = exactly(&x, design.squares.len())?.to_vec();
    let mut residual = exactly(&residual, design.matrix.nrows())?.to_vec();
    columns.team().run(py, |team| {
        sweep(design, &*penalty.whole, penalty.own.clone(), weights, &mut x, &mut residual, team)
    })?;
    Ok((x.into_pyarray(py), residual.into_pyarray(py)))
}
