//! How far the next model may trust the rows' own curvatures, judged by which steps had to be shortened.
//!
//! As in Levenberg and Marquardt's method, damping rises after such a step and falls after any other.

use super::Request;
use crate::base::plan::Choice;
use crate::base::settings::DAMPING;
use crate::losses::Damping;

#[derive(Default)]
pub struct Damper {
    /// `h_i >= share * fallback_i`, where the loss gives the fallback: by default, the size of the row's
    /// slope.
    share: Option<f64>,
    /// How many steps have been shortened. One alone is common, and no cause for a floor under all rows.
    shortened: usize,
    /// The barriers' strength, as a multiple of the gap. There are none until a step has been shortened.
    barrier: f64,
}

impl Damper {
    /// Takes note of how the last step went.
    pub fn next(&mut self, request: Request) -> Damping {
        let (Request { plan, was_shortened, .. }, traits) = (request, request.datafit.traits);
        let is_first = self.share.is_none();
        self.shortened += usize::from(was_shortened);
        let share = match self.share {
            None if traits.first_damping > DAMPING.least_share && plan.takes(Choice::FirstDamping, true) => {
                traits.first_damping
            }
            None => DAMPING.least_share,
            Some(last) if was_shortened => (last * DAMPING.ratio).min(1.0),
            Some(last) => (last / DAMPING.ratio).max(DAMPING.least_share),
        };
        self.share = Some(share);
        if traits.has_kinks && plan.takes(Choice::Barrier, self.shortened > 0) {
            self.barrier = match was_shortened {
                _ if is_first || (was_shortened && self.shortened == 1) => 1.0,
                true => (self.barrier * DAMPING.ratio).max(DAMPING.least_barrier),
                false => self.barrier / DAMPING.ratio,
            };
            return Damping {
                share,
                of_mean: 0.0,
                barrier: self.barrier * request.gap.unwrap_or(request.at.value),
            };
        }
        // Under a concave penalty, flat rows must be free to go far.
        let is_uniform =
            request.penalty.is_convex() && plan.takes(Choice::UniformDamping, self.excess() > 0.0);
        let of_mean = if is_uniform { DAMPING.of_mean * (share - DAMPING.least_share) } else { 0.0 };
        Damping { share, of_mean, barrier: 0.0 }
    }

    /// The part of the share that is owed to steps that were shortened.
    pub fn excess(&self) -> f64 {
        self.share.filter(|_| self.shortened > 1).map_or(0.0, |share| share - DAMPING.least_share)
    }
}
