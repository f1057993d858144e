//! Minus Cox's partial log-likelihood, less its infimum.
//!
//! A time with `d` events has `d` terms, each with their mean weight. Efron's `l`th leaves `l / d` of those
//! events' risk out of its sum, whereas Breslow's are all alike.
use std::sync::Arc;

use super::intercepts::InterceptHessian;
use super::joint::{Form, Joint, Local, Operator};
use super::risk_sets::{RiskSets, Units};
use super::{Given, Kind, Traits};
use crate::base::elementary::{exp, ln};
use crate::base::settings::DAMPING;
use crate::base::vector::{collect, dot, sums_along, vectorised};
use crate::parallel::threads::Threads;

pub(super) fn build(given: Given) -> Option<Kind> {
    let (&[is_efron], true) = (given.settings, given.has_width(4)) else { return None };
    Some(Kind::Joint(Arc::new(Cox::new(RiskSets::new(given.targets)?, given.weights, is_efron != 0.0))))
}

/// A risk set's risk cannot be squared below this share of its events' weight, as only extreme weights make
/// it.
const LEAST_RISK: f64 = 1e-140;

pub struct Cox {
    sets: Arc<RiskSets>,
    weights: Vec<f64>,
    /// The same, but zero for those that do not fail.
    observed: Vec<f64>,
    /// Each subject that fails, with its time.
    events: Arc<[(usize, usize)]>,
    terms: Vec<Term>,
    term_weights: Vec<f64>,
    infimum: f64,
}

struct Term {
    time: usize,
    left_out: f64,
    /// The weight of all events at its time.
    failing: f64,
}

struct Hessian {
    sets: Arc<RiskSets>,
    events: Arc<[(usize, usize)]>,
    units: Units,
    /// As `units` wants them; and those of the events, each in the unit of its own time.
    risks: Vec<f64>,
    event_risks: Vec<f64>,
    expected: Vec<f64>,
    /// For each time, the sums over its terms of weight over squared risk, times 1, `left_out` and its
    /// square.
    squares: Vec<[f64; 3]>,
}

impl Cox {
    pub fn new(sets: RiskSets, weights: &[f64], is_efron: bool) -> Self {
        let failing =
            sets.subjects.iter().enumerate().filter(|(i, subject)| subject.fails && weights[*i] > 0.0);
        let events: Arc<[_]> = failing.map(|(i, subject)| (i, subject.times.end - 1)).collect();
        let observed =
            sets.subjects.iter().zip(weights).map(|(subject, w)| f64::from(subject.fails) * w).collect();
        let mut tallies = vec![(0, 0.0); sets.count()];
        events
            .iter()
            .for_each(|&(i, time)| tallies[time] = (tallies[time].0 + 1, tallies[time].1 + weights[i]));
        let (mut terms, mut term_weights) = (Vec::new(), Vec::new());
        for (time, (count, failing)) in tallies.into_iter().enumerate() {
            let count = if is_efron { count } else { count.min(1) };
            let term = |l| Term { time, left_out: f64::from(l) / f64::from(count), failing };
            terms.extend((0..count).map(term));
            term_weights.resize(terms.len(), failing / f64::from(count));
        }
        let infimum = terms
            .iter()
            .zip(&term_weights)
            .map(|(term, weight)| weight * ((1.0 - term.left_out) * term.failing).ln())
            .sum();
        Self {
            sets: Arc::new(sets),
            weights: weights.to_vec(),
            observed,
            events,
            terms,
            term_weights,
            infimum,
        }
    }
}

impl Joint for Cox {
    fn traits(&self) -> Traits {
        Traits {
            max_curvature: 1.0,
            is_quadratic: false,
            has_kinks: false,
            first_damping: DAMPING.least_share,
            is_smooth: true,
            cancellation: 1.0,
        }
    }

    fn outputs(&self) -> usize {
        1
    }

    fn at(&self, z: &[f64], _: &[f64], _: Threads) -> Local {
        let ((mut risks, units), w, count) =
            (self.sets.lowered(z, &self.weights), &self.weights, self.sets.count());
        let observed = dot(&self.observed, &risks);
        vectorised!(risks.iter_mut().zip(w).for_each(
            #[inline(always)]
            |(risk, w)| *risk = w * exp(*risk)
        ));
        let event_risks: Vec<f64> = self.events.iter().map(|&(i, _)| risks[i]).collect();
        if units.holds_predictions() {
            risks.copy_from_slice(w);
        }
        // For each time: its events' risk, and the sum of their squared weights over their risks.
        let (at_risk, mut failing) = (self.sets.by_time(&risks, &units), vec![[0.0; 2]; count]);
        for (&(i, time), risk) in self.events.iter().zip(&event_risks) {
            failing[time] = [failing[time][0] + risk, failing[time][1] + w[i] * (w[i] / risk)];
        }
        let totals: Vec<f64> = self
            .terms
            .iter()
            .map(|term| at_risk[term.time] - term.left_out * failing[term.time][0])
            .collect();
        let [logs] = vectorised!(sums_along(
            [&self.term_weights, &totals],
            #[inline(always)]
            |[weight, total]| [weight * ln(total)]
        ));
        let (mut hazards, mut spared, mut squares) =
            (vec![0.0; count], vec![0.0; count], vec![[0.0; 3]; count]);
        let (mut misfit, mut is_lost) = (0.0, false);
        for ((&Term { time, left_out, failing: all }, &total), weight) in
            self.terms.iter().zip(&totals).zip(&self.term_weights)
        {
            is_lost |= total < LEAST_RISK * all;
            let inverse = total.max(LEAST_RISK * all).recip();
            hazards[time] += weight * inverse;
            spared[time] += weight * inverse * left_out;
            let square = weight * inverse * inverse;
            squares[time] = [
                squares[time][0] + square,
                squares[time][1] + square * left_out,
                squares[time][2] + square * left_out * left_out,
            ];
            misfit += weight * (total * failing[time][1] / (all * all * (1.0 - left_out)) - 1.0);
        }
        let mut expected = self.sets.by_subject(&hazards, &units);
        vectorised!(expected.iter_mut().zip(&risks).for_each(|(expected, risk)| *expected *= risk));
        self.events
            .iter()
            .zip(&event_risks)
            .for_each(|(&(i, time), risk)| expected[i] -= risk * spared[time]);
        let slope =
            collect(self.observed.iter().zip(&expected).map(|(observed, expected)| observed - expected));
        let value = if is_lost { f64::INFINITY } else { (logs - observed - self.infimum).max(0.0) };
        let (sets, events, curvature) = (self.sets.clone(), self.events.clone(), expected.clone());
        Local {
            value,
            misfit,
            slope,
            curvature,
            hessian: Arc::new(Hessian { sets, events, units, risks, event_risks, expected, squares }),
        }
    }
}

impl Hessian {
    /// For each time, the sum of `v` by risk: over all who are at risk, and over those who fail.
    fn by_time(&self, v: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let weighted = collect(v.iter().zip(&self.risks).map(|(v, risk)| v * risk));
        let mut failing = vec![0.0; self.squares.len()];
        self.events.iter().zip(&self.event_risks).for_each(|(&(i, time), risk)| failing[time] += v[i] * risk);
        (self.sets.by_time(&weighted, &self.units), failing)
    }
}

impl Operator for Hessian {
    fn apply(&self, v: &mut [f64], _: Threads) {
        let (mut all, mut failing) = self.by_time(v);
        for ((all, failing), [first, second, third]) in all.iter_mut().zip(&mut failing).zip(&self.squares) {
            (*all, *failing) = (first * *all - second * *failing, second * *all - third * *failing);
        }
        let means = self.sets.by_subject(&all, &self.units);
        let terms = v.iter_mut().zip(&self.expected).zip(&self.risks).zip(&means);
        vectorised!(terms.for_each(|(((v, expected), risk), mean)| *v = expected * *v - risk * mean));
        self.events.iter().zip(&self.event_risks).for_each(|(&(i, time), risk)| v[i] += risk * failing[time]);
    }

    fn of_intercepts(&self, _: Threads) -> Option<InterceptHessian> {
        None
    }

    /// Each time has a row, and a second if its terms differ.
    fn form(&self) -> Form {
        Form::Lowered(self.squares.iter().map(|[.., third]| 1 + usize::from(*third > 0.0)).sum())
    }

    fn factor(&self, v: &[f64], out: &mut [f64]) {
        let ((all, failing), mut out) = (self.by_time(v), out.iter_mut());
        for ((all, failing), &[first, second, third]) in all.iter().zip(failing).zip(&self.squares) {
            let mean = if first > 0.0 { second / first } else { 0.0 };
            let rows =
                [first.sqrt() * (all - mean * failing), (third - mean * second).max(0.0).sqrt() * failing];
            rows.iter().take(1 + usize::from(third > 0.0)).zip(&mut out).for_each(|(row, out)| *out = *row);
        }
    }
}
