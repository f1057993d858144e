//! An active-set method for separable penalties, which changes many coordinates for each use of the inverse.
//!
//! A round takes Newton's step on the present face. If that crosses kinks, or leaves other coordinates
//! wanting to move, it *probes* the likeliest of both: one matrix product with the inverse eliminates all the
//! rest. Among the few it then follows the exact path ([`homotopy`]), as far as none of the rest meets a
//! kink. A tiny proximal term keeps every face solvable.

use super::gram::{Gram, View};
use super::homotopy::{self, Breakpoint, Coordinate};
use super::inverse::{Inverse, Probe};
use super::model::{Goal, Hessian, Model};
use super::system::{Factor, System};
use crate::base::plan::Choice;
use crate::base::settings::{COST, SECOND_ORDER};
use crate::base::vector::{Real, add, add_multiples, dot, pick, tabulate};
use crate::parallel::team::Outcome;
use crate::penalties::{Separable, Term};

/// A step stops at this share of the way to a kink that was not probed, which the next round then is.
const SHORT_OF_KINK: f64 = 0.99;
/// Once the residual is small enough to end the run, no step is lengthened by more than this.
const LONGEST_POLISH: f64 = 10.0;

pub struct ActiveSet {
    tau: f64,
    least_tau: f64,
    /// The work of the rounds that this weight has held back.
    waste: f64,
}

/// Newton's step on a face.
struct Round<'a, T> {
    system: System<'a, T>,
    terms: &'a Separable,
    /// For every coordinate: how far its slope is outside its subgradients, the step, and the Hessian times
    /// that.
    excess: Vec<f64>,
    step: Vec<f64>,
    image: Vec<f64>,
    /// The greatest multiple of the step that may be taken.
    longest: f64,
}

/// What a round tells the next.
#[derive(Default)]
struct Carry {
    /// The rest of a path that was cut short.
    ahead: Option<Vec<f64>>,
    /// A step that stayed on its face, and the Hessian times it.
    last: Option<(Vec<f64>, Vec<f64>)>,
}

fn excess(term: Term, x: f64, slope: f64) -> f64 {
    let ((least, most), slope) = (term.subgradients(x), slope - term.l2 * x);
    slope - slope.clamp(least, most)
}

impl ActiveSet {
    pub fn new<T: Real>() -> Self {
        let tau = (4.0 * Gram::<T>::RIDGE).max(1e-9);
        Self { tau, least_tau: tau, waste: 0.0 }
    }

    /// For a start with about as many free coordinates as rows, or more, where steps would be long and
    /// erratic.
    pub fn widen<T: Real>(&mut self, factor: &mut Factor<T>) {
        self.set_tau(SECOND_ORDER.singular_tau, factor);
    }

    fn set_tau<T: Real>(&mut self, tau: f64, factor: &mut Factor<T>) {
        // A weight that is near the least is not worth an inverse of its own.
        self.tau = if tau < SECOND_ORDER.tau_ratio * self.least_tau { self.least_tau } else { tau };
        self.waste = 0.0;
        factor.forget();
    }

    /// Collective: solves until the goal is met or the model's work reaches `limit` (true), or rounding
    /// hinders it.
    pub fn solve<T: Real>(
        &mut self,
        model: &mut Model,
        terms: &Separable,
        hessian: &View<T>,
        factor: &mut Factor<T>,
        goal: Goal,
        limit: f64,
    ) -> Outcome<bool> {
        model.plan.count(Choice::ActiveSet, 1);
        let (mut carry, mut has_failed) = (Carry::default(), false);
        while model.work < limit && !goal.is_met(model.residual(), model.work) {
            let before = model.work;
            // Between equal columns, a long step would now follow only rounding, and a path would wander.
            let longest = if model.residual() <= goal.tight { LONGEST_POLISH } else { f64::INFINITY };
            let round = self.round(model, terms, hessian, factor, longest)?;
            let is_flat = round.as_ref().is_some_and(Round::is_flat);
            let is_lower =
                round.map_or(Ok(false), |round| round.take(model, factor, &mut carry, self.tau))?;
            let is_held_back = is_lower && is_flat && carry.ahead.is_none();
            self.waste += if is_held_back { model.work - before } else { 0.0 };
            let inverses = self.waste / Inverse::<T>::build_work(factor.inverse.order(), hessian.team);
            if (is_flat && carry.last.is_some() || !is_lower) && model.residual() <= goal.tight {
                break;
            } else if is_lower && self.waste > 0.0 && self.tau > self.least_tau {
                // If the inverse is to be built again anyway, a new weight costs nothing.
                if inverses > 1.0 || factor.is_forgotten() {
                    self.set_tau(self.tau / SECOND_ORDER.singular_fall, factor);
                }
            } else if !is_lower && (has_failed || factor.is_fresh()) {
                if self.least_tau > SECOND_ORDER.greatest_tau || model.residual() <= goal.loose {
                    return Ok(model.residual() <= goal.loose);
                }
                (carry, self.least_tau) = (Carry::default(), SECOND_ORDER.retreat * self.least_tau);
                self.set_tau(self.tau, factor);
            } else if !is_lower {
                // The inverse may only have grown inaccurate.
                (carry, has_failed) = (Carry::default(), true);
                factor.forget();
            }
        }
        Ok(true)
    }

    /// Collective. Nothing if the face's matrix has proved indefinite.
    fn round<'a, T: Real>(
        &self,
        model: &mut Model,
        terms: &'a Separable,
        hessian: &'a View<T>,
        factor: &mut Factor<T>,
        longest: f64,
    ) -> Outcome<Option<Round<'a, T>>> {
        let (k, mut face) = (model.x.len(), model.penalty.face(&model.x));
        face.diagonal
            .iter_mut()
            .zip(&face.free)
            .for_each(|(entry, &i)| *entry += self.tau * hessian.roots[i].powi(2));
        let system = System { hessian, face };
        let Some(work) = factor.follow(&system)? else { return Ok(None) };
        let excess = tabulate(k, |i| excess(terms.term(i), model.x[i], model.slope[i]));
        let (free, mut step) = (&system.face.free, vec![0.0; k]);
        free.iter()
            .zip(factor.precondition(&system, &pick(&excess, free))?)
            .for_each(|(&i, entry)| step[i] = entry);
        let image = hessian.image(&step)?;
        model.work += work
            + factor.inverse.solve_work(hessian.team)
            + hessian.work()
            + 2.0 * COST.coordinate * k as f64;
        Ok(Some(Round { system, terms, excess, step, image, longest }))
    }
}

impl<T: Real> Round<'_, T> {
    /// Whether the proximal term is most of the curvature along the step.
    fn is_flat(&self) -> bool {
        3.0 * self.form(&self.step, &self.step, &self.image) < dot(&self.step, &self.excess)
    }

    /// `a' H b` with the ridge terms, for steps on the face. `image` is `H b`.
    fn form(&self, a: &[f64], b: &[f64], image: &[f64]) -> f64 {
        dot(a, image)
            + self.system.face.free.iter().map(|&i| self.terms.term(i).l2 * a[i] * b[i]).sum::<f64>()
    }

    /// Collective. Returns whether the model was lowered.
    fn take(self, model: &mut Model, factor: &mut Factor<T>, carry: &mut Carry, tau: f64) -> Outcome<bool> {
        let (hessian, last) = (self.system.hessian, carry.last.take());
        let (leaving, entering) = self.candidates(model, carry.ahead.take());
        if leaving.is_empty() && entering.is_empty() {
            return Ok(self.stay_on_face(model, last, carry));
        }
        let diagonal = tabulate(entering.len(), |c| {
            self.terms.term(entering[c]).l2 + tau * hessian.roots[entering[c]].powi(2)
        });
        let probe = factor.probe(&self.system, &leaving, &entering, &diagonal)?;
        let probed = [pick(&self.system.face.free, &leaving), entering.clone()].concat();
        let path = self.path(model, &probe, &probed, leaving.len(), tau);
        model.work += factor.inverse.update_work(probed.len(), hessian.team);
        let end = self.furthest(model, &path, &probed, carry, |at| {
            self.point(model, factor, &probe, &probed, leaving.len(), (&path[0], at))
        });
        if path.len() == 2 && carry.ahead.is_none() {
            return Ok(self.stay_on_face(model, last, carry));
        }

        let is_changed =
            |i: usize| self.terms.term(i).is_smooth_at(end[i]) != self.terms.term(i).is_smooth_at(model.x[i]);
        let changed: Vec<usize> = (0..probed.len()).filter(|&c| is_changed(probed[c])).collect();
        let image = hessian.image(&model.towards(&end, 1.0))?;
        model.work += hessian.work();
        let is_lower = model.try_move(end, &image);
        if is_lower {
            factor.commit(hessian, probe, (&leaving, &entering), &changed);
        }
        Ok(is_lower)
    }

    /// The places on the face of coordinates that may meet a kink, and the held ones that may want to move.
    fn candidates(&self, model: &Model, ahead: Option<Vec<f64>>) -> (Vec<usize>, Vec<usize>) {
        let (hessian, free, x) = (self.system.hessian, &self.system.face.free, &model.x);
        let (roots, step) = (&hessian.roots, ahead.as_ref().unwrap_or(&self.step));
        let typical =
            (free.iter().map(|&i| (step[i] * roots[i]).powi(2)).sum::<f64>() / free.len() as f64).sqrt();
        let margin =
            if model.plan.takes(Choice::ProbeMargin, true) { SECOND_ORDER.probe_margin } else { 0.0 };
        let mut crossing = 0;
        let mut nearness = tabulate(free.len(), |j| {
            let (i, doubt) = (free[j], margin * typical / roots[free[j]]);
            let (low, high) = self.terms.term(i).piece(x[i], true);
            crossing += usize::from(!(low..high).contains(&(x[i] + self.step[i])));
            (((doubt - step[i]) / (x[i] - low)).max((doubt + step[i]) / (high - x[i])), j)
        });
        let held = (0..x.len()).filter(|&i| !self.terms.term(i).is_smooth_at(x[i]));
        let mut violations: Vec<(f64, usize)> = held
            .map(|i| {
                let term = self.terms.term(i);
                let ((least, most), slope) =
                    (term.subgradients(x[i]), model.slope[i] - term.l2 * x[i] - self.image[i]);
                ((slope - most).max(least - slope) / roots[i], i)
            })
            .collect();
        let violating = violations.iter().filter(|(violation, _)| *violation > 0.0).count();

        let (crossing, violating) = (crossing as f64, violating as f64);
        let wanted = [crossing + margin * violating, violating + 0.4 * margin * crossing]
            .map(|events| SECOND_ORDER.probed_per_event * events);
        let most = SECOND_ORDER.most_probed;
        let most = (SECOND_ORDER.probed_share * free.len() as f64).clamp(0.5 * most, most);
        let [leave, enter] =
            wanted.map(|count| (count * (most / (wanted[0] + wanted[1])).min(1.0)).ceil() as usize);
        let mut entering = greatest(&mut violations, enter);
        entering.sort_by_key(|&i| hessian.holder(i));
        (greatest(&mut nearness, leave), entering)
    }

    /// The exact path of the `probed` coordinates, of which the first so many are free.
    fn path(
        &self,
        model: &Model,
        probe: &Probe<T>,
        probed: &[usize],
        free: usize,
        tau: f64,
    ) -> Vec<Breakpoint> {
        let (roots, count) = (&self.system.hessian.roots, probed.len());
        let scales = tabulate(count, |c| if c < free { -roots[probed[c]].recip() } else { roots[probed[c]] });
        let mut tableau = probe.schur.clone();
        for (row, scale) in tableau.chunks_mut(count).zip(&scales) {
            row.iter_mut().zip(&scales).for_each(|(entry, other)| *entry *= scale * other);
        }
        let coordinates = tabulate(count, |c| {
            let (i, term) = (probed[c], self.terms.term(probed[c]));
            let ((least, most), x) = (term.subgradients(model.x[i]), model.x[i]);
            let rate = if c < free { self.step[i] } else { self.excess[i] - self.image[i] };
            let subgradient = (model.slope[i] - term.l2 * x).clamp(least, most);
            Coordinate { term, x, subgradient, rate, least_pivot: tau * roots[i].powi(2) }
        });
        homotopy::follow(tableau, &coordinates)
    }

    /// All of `x` at the second breakpoint, where the first is the start.
    fn point(
        &self,
        model: &Model,
        factor: &Factor<T>,
        probe: &Probe<T>,
        probed: &[usize],
        free: usize,
        (start, at): (&Breakpoint, &Breakpoint),
    ) -> Vec<f64> {
        let roots = &self.system.hessian.roots;
        let force = |c: usize| match (c < free, at.values[c], start.values[c]) {
            (true, [_, now], [_, before]) => (before - now) / roots[probed[c]],
            (false, [now, _], [before, _]) => (before - now) * roots[probed[c]],
        };
        let (used, forces): (Vec<usize>, Vec<f64>) =
            (0..probed.len()).map(|c| (c, force(c))).filter(|(_, force)| *force != 0.0).unzip();
        let (mut solved, mut x) = (vec![0.0; factor.inverse.order()], model.x.clone());
        add_multiples(|c| probe.solved(used[c]), &forces, &mut solved);
        for (&i, response) in self.system.face.free.iter().zip(factor.on_face(&self.system, &solved)) {
            x[i] += at.share * self.step[i] + response;
        }
        probed.iter().zip(&at.values).for_each(|(&i, values)| x[i] = values[0]);
        x
    }

    /// The end of the path, or the last point on it before a coordinate that was not probed meets a kink.
    fn furthest(
        &self,
        model: &Model,
        path: &[Breakpoint],
        probed: &[usize],
        carry: &mut Carry,
        point: impl Fn(&Breakpoint) -> Vec<f64>,
    ) -> Vec<f64> {
        let mut is_watched = vec![true; model.x.len()];
        probed.iter().for_each(|&i| is_watched[i] = false);
        let watched: Vec<usize> = self.system.face.free.iter().copied().filter(|&i| is_watched[i]).collect();
        let reach = |from: &[f64], to: &[f64]| self.reach(&watched, from, |i| to[i] - from[i]);
        let end = point(&path[path.len() - 1]);
        if reach(&model.x, &end) > 1.0 {
            return end;
        }
        let (mut low, mut high) = ((0, model.x.clone()), (path.len() - 1, end.clone()));
        while high.0 - low.0 > 1 {
            let middle = (low.0.midpoint(high.0), point(&path[low.0.midpoint(high.0)]));
            let side = if reach(&model.x, &middle.1) > 1.0 { &mut low } else { &mut high };
            *side = middle;
        }
        let share = SHORT_OF_KINK * reach(&low.1, &high.1).min(1.0);
        let x = tabulate(end.len(), |i| low.1[i] + share * (high.1[i] - low.1[i]));
        carry.ahead = Some(tabulate(end.len(), |i| end[i] - x[i]));
        x
    }

    /// The multiple of `step` at which the first of some free coordinates meets a kink.
    fn reach(&self, coordinates: &[usize], x: &[f64], step: impl Fn(usize) -> f64) -> f64 {
        let nearness = coordinates.iter().map(|&i| {
            let (low, high) = self.terms.term(i).piece(x[i], true);
            step(i) / (if step(i) > 0.0 { high } else { low } - x[i])
        });
        nearness.fold(0.0, f64::max).recip()
    }

    /// A step of conjugate gradients, which makes up for the proximal term and for the inverse's errors.
    fn stay_on_face(
        mut self,
        model: &mut Model,
        last: Option<(Vec<f64>, Vec<f64>)>,
        carry: &mut Carry,
    ) -> bool {
        if let Some((step, image)) = last.filter(|_| model.plan.takes(Choice::ConjugateFaces, true)) {
            let share = -self.form(&self.step, &step, &image) / self.form(&step, &step, &image);
            add(share, &step, &mut self.step);
            add(share, &image, &mut self.image);
        }
        let best = (dot(&self.step, &self.excess) / self.form(&self.step, &self.step, &self.image))
            .clamp(f64::NEG_INFINITY, self.longest);
        let length = best.min(SHORT_OF_KINK * self.reach(&self.system.face.free, &model.x, |i| self.step[i]));
        let end = tabulate(model.x.len(), |i| model.x[i] + length * self.step[i]);
        let is_lower =
            best > 0.0 && model.try_move(end, &tabulate(model.x.len(), |i| length * self.image[i]));
        (carry.ahead, carry.last) =
            if length < best { (Some(self.step), None) } else { (None, Some((self.step, self.image))) };
        is_lower
    }
}

/// The numbers that come with the `count` greatest scores.
fn greatest(scores: &mut [(f64, usize)], count: usize) -> Vec<usize> {
    if count < scores.len() {
        scores.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
    }
    scores.iter().take(count).map(|&(_, number)| number).collect()
}
