//! The working set: its columns where they lie, each on its own rank, and what all ranks know of them.

use super::Request;
use crate::base::tuning::{MEMORY_SHARE, OUTLYING_EIGENVALUE};
use crate::base::vector::{self, pick, tabulate};
use crate::parallel::team::{Outcome, Team};
use crate::penalties::Penalty;
use crate::problems::design::{Design, Spread};
use crate::solvers::model::Model;

/// Its Hessian is `A' diag(curvature) A` over `columns`, centred if there is an intercept.
pub struct Working<'a> {
    pub design: &'a Design<'a>,
    pub team: Team<'a>,
    pub centred: bool,
    /// Numbered among the columns of all ranks, in rising order; and the stored entries of each.
    pub columns: Vec<usize>,
    pub entries: Vec<usize>,
    /// Their share of all columns.
    pub share: f64,
    /// The most bytes that a rank may spend on any one stored form of the Hessian.
    pub allowance: f64,
    /// How many of them each rank has.
    pub counts: Vec<usize>,
    /// This rank's, by its own numbers.
    pub own: Vec<usize>,
    /// The rest is set by [`Self::weigh`]. The means are of this rank's columns.
    pub curvature: &'a [f64],
    pub means: Vec<f64>,
    pub diagonal: Vec<f64>,
}

impl<'a> Working<'a> {
    /// Collective.
    pub fn new(request: Request<'a>, team: Team<'a>) -> Outcome<Self> {
        let Request { design, penalty, edges, .. } = request;
        let columns: Vec<usize> =
            request.blocks.iter().flat_map(|&block| penalty.columns(block..block + 1)).collect();
        let reach = |edge: usize| columns.partition_point(|&column| column < edge);
        let counts: Vec<usize> = edges.windows(2).map(|pair| reach(pair[1]) - reach(pair[0])).collect();
        let own: Vec<usize> =
            columns[team.own(&counts)].iter().map(|column| column - edges[team.ranks.rank()]).collect();
        let mut entries = vec![0; columns.len()];
        entries[team.own(&counts)]
            .iter_mut()
            .zip(&own)
            .for_each(|(entries, &j)| *entries = design.matrix.entries(&[j]));
        team.gather(&mut entries, &counts, 1)?;
        let (centred, curvature) = (request.datafit.has_intercept, &request.at.curvature[..]);
        Ok(Self {
            design,
            team,
            centred,
            share: columns.len() as f64 / edges[edges.len() - 1] as f64,
            allowance: MEMORY_SHARE * request.memory,
            columns,
            entries,
            counts,
            own,
            curvature,
            means: Vec::new(),
            diagonal: Vec::new(),
        })
    }

    pub fn nrows(&self) -> usize {
        self.curvature.len()
    }

    /// The rank that has the column at `position`.
    pub fn owner(&self, position: usize) -> usize {
        let mut end = 0;
        let ends = self.counts.iter().map(|count| {
            end += count;
            end
        });
        ends.take_while(|&end| end <= position).count()
    }

    /// Collective: measures the columns under `curvature`. Returns the model of the loss on them.
    pub fn weigh<'p>(
        &mut self,
        request: Request,
        curvature: &'a [f64],
        penalty: &'p dyn Penalty,
    ) -> Outcome<Model<'p>> {
        let (design, own, threads, u) = (self.design, &self.own, self.team.threads, &request.at.slope);
        let spread = if request.datafit.loss.is_quadratic() {
            let mut dots = pick(&request.pass.slopes, own);
            let columns = &self.columns[self.team.own(&self.counts)];
            let stale: Vec<usize> = (0..own.len())
                .filter(|&i| !request.pass.is_current(request.penalty.block_of(columns[i])))
                .collect();
            stale.iter().zip(design.dots(&pick(own, &stale), u, threads)).for_each(|(&i, dot)| dots[i] = dot);
            Spread {
                means: pick(&design.means, own),
                squares: pick(&design.squares, own),
                sums: pick(&design.sums, own),
                dots,
            }
        } else {
            Spread::measure(&*design.matrix, own, self.centred, curvature, u, threads)
        };
        let mut shared = vec![[0.0; 4]; self.columns.len()];
        for (i, (&j, shared)) in own.iter().zip(&mut shared[self.team.own(&self.counts)]).enumerate() {
            // A column may be dead, or have no curvature at present.
            let slope = if design.squares[j] > 0.0 { spread.dots[i] } else { 0.0 };
            *shared = [request.x[j], slope, spread.squares[i].max(1e-14 * design.scale(j)), spread.sums[i]];
        }
        self.team.gather(&mut shared, &self.counts, 1)?;
        let [x, slope, diagonal, sums] = [0, 1, 2, 3].map(|part| tabulate(shared.len(), |i| shared[i][part]));
        (self.curvature, self.means, self.diagonal) = (curvature, spread.means, diagonal);

        // Columns that are not centred all lean the same way, which gives the Hessian one huge eigenvalue.
        let root = vector::sum(curvature).sqrt().max(f64::MIN_POSITIVE);
        let (rank_one, diagonal) = (tabulate(x.len(), |i| sums[i] / root), &self.diagonal);
        let shares = || rank_one.iter().zip(diagonal).map(|(r, d)| r * r / d);
        if shares().sum::<f64>() < OUTLYING_EIGENVALUE * (1.0 + x.len() as f64 / curvature.len() as f64) {
            return Ok(Model::new(penalty, diagonal.clone(), x, slope));
        }
        let rest = shares().zip(diagonal).map(|(share, d)| d * (1.0 - share).max(1e-3)).collect();
        Ok(Model { rank_one: Some(rank_one), ..Model::new(penalty, rest, x, slope) })
    }
}
