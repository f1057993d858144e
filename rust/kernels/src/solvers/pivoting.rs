//! A greedy active-set method for a small Gram matrix and a separable penalty, as Lawson and Hanson's for
//! nonnegative least squares.
//!
//! The greatest violator is freed, and Newton's step is taken on the free coordinates. One that meets a kink
//! or a bound on the way is held there. It is meant for many problems in turn, and allocates nothing for
//! each.

use crate::base::vector::vectorised;
use crate::penalties::Term;

/// The least share of a diagonal entry that its pivot keeps. A column that depends on the free ones then gets
/// a step so long that one of those leaves.
const LEAST_PIVOT: f64 = 1e-13;
/// The steps for each coordinate that may be free, after which rounding is taken to have made it cycle.
const MOST_STEPS: usize = 10;

pub struct Pivoting<'a> {
    gram: &'a [f64],
    terms: &'a [Term],
    /// The inverse of each column's norm, or zero if it has none.
    units: &'a [f64],
    /// The range within which each slope leaves its coordinate at rest. A free one's is unbounded.
    least: Vec<f64>,
    most: Vec<f64>,
    free: Vec<Free>,
    /// The Cholesky factor `R` of the free coordinates' Hessian, in rows of `room` entries.
    factor: Vec<f64>,
    room: usize,
    step: Vec<f64>,
    /// What the free coordinates have moved since the slopes were last brought up to date.
    moved: (Vec<usize>, Vec<f64>),
}

struct Free {
    column: usize,
    /// The ends of its smooth piece, and the slope that its step has still to take away.
    piece: (f64, f64),
    excess: f64,
}

impl<'a> Pivoting<'a> {
    /// With `room` for so many free coordinates.
    pub fn new(gram: &'a [f64], terms: &'a [Term], units: &'a [f64], room: usize) -> Self {
        let [least, most] = [(); 2].map(|()| vec![0.0; terms.len()]);
        let (free, factor, step, moved) =
            (Vec::new(), vec![0.0; room * room], Vec::new(), Default::default());
        Self { gram, terms, units, least, most, free, factor, room, step, moved }
    }

    /// Moves `x`, and the quadratic's `slopes` there, until no violation is over `accuracy` times its
    /// column's norm; or as far as there is room.
    pub fn solve(&mut self, x: &mut [f64], slopes: &mut [f64], accuracy: f64) {
        vectorised!(self.solve_inline(x, slopes, accuracy))
    }

    #[inline(always)]
    fn solve_inline(&mut self, x: &mut [f64], slopes: &mut [f64], accuracy: f64) {
        self.free.clear();
        let ranges = self.least.iter_mut().zip(&mut self.most);
        ranges
            .zip(self.terms)
            .zip(&*x)
            .for_each(|(((least, most), term), &x)| (*least, *most) = at_rest(*term, x));
        for j in
            (0..x.len()).filter(|&j| x[j] != 0.0 && self.units[j] > 0.0 && self.terms[j].is_smooth_at(x[j]))
        {
            if !self.release(j, x[j], slopes[j]) {
                return;
            }
        }
        for _ in 0..MOST_STEPS * self.room {
            while !self.advance(x) {}
            let (columns, changes) = &mut self.moved;
            add_columns(self.gram, columns, changes, slopes);
            columns.clear();
            changes.clear();
            let Some(j) = self.violator(slopes, accuracy) else { return };
            if !self.release(j, x[j], slopes[j]) {
                return;
            }
        }
    }

    #[inline(always)]
    fn violator(&self, slopes: &[f64], accuracy: f64) -> Option<usize> {
        // The bits of positive numbers are ordered as the numbers are, and the last of them make way for the
        // index.
        let (mask, terms) = (slopes.len().next_power_of_two() as i64 - 1, slopes.iter().zip(self.units));
        let keys = terms.zip(&self.least).zip(&self.most).zip(0..).map(|((((v, unit), least), most), j)| {
            let (up, down) = (v - most, least - v);
            ((if up > down { up } else { down } * unit).to_bits() as i64 & !mask) | j
        });
        let best = keys.fold(0, i64::max);
        (f64::from_bits((best & !mask) as u64) > accuracy).then_some((best & mask) as usize)
    }

    /// Frees a coordinate, if there is room.
    #[inline(always)]
    fn release(&mut self, column: usize, x: f64, slope: f64) -> bool {
        let (k, room, n, term) = (self.free.len(), self.room, self.terms.len(), self.terms[column]);
        if k == room {
            return false;
        }
        let entries = &self.gram[column * n..][..n];
        self.step.clear();
        self.step.extend(self.free.iter().map(|free| entries[free.column]));
        self.solve_transposed();
        let diagonal = entries[column] + term.l2;
        let pivot = diagonal - self.step.iter().map(|entry| entry * entry).sum::<f64>();
        self.step.push(pivot.max(LEAST_PIVOT * diagonal).sqrt());
        self.step.iter().enumerate().for_each(|(i, &entry)| self.factor[i * room + k] = entry);

        let excess = slope - slope.clamp(self.least[column], self.most[column]);
        self.free.push(Free { column, piece: term.piece(x, excess > 0.0), excess });
        (self.least[column], self.most[column]) = (f64::MIN, f64::MAX);
        true
    }

    /// Divides `step` by `R'`.
    #[inline(always)]
    fn solve_transposed(&mut self) {
        for (i, row) in self.factor.chunks(self.room).enumerate().take(self.step.len()) {
            let (entry, rest) = self.step[i..].split_first_mut().expect("it is in range");
            if *entry != 0.0 {
                *entry *= row[i].recip();
                rest.iter_mut().zip(&row[i + 1..]).for_each(|(rest, r)| *rest -= r * *entry);
            }
        }
    }

    /// Takes Newton's step (true), or as much of it as brings a coordinate to the end of its piece.
    #[inline(always)]
    fn advance(&mut self, x: &mut [f64]) -> bool {
        self.step.clear();
        self.step.extend(self.free.iter().map(|free| free.excess));
        self.solve_transposed();
        for (i, row) in self.factor.chunks(self.room).enumerate().take(self.step.len()).rev() {
            let known: f64 =
                self.step[i + 1..].iter().zip(&row[i + 1..]).rev().map(|(step, r)| step * r).sum();
            self.step[i] = (self.step[i] - known) * row[i].recip();
        }
        let (mut share, mut first) = (1.0, None);
        for (place, (free, &step)) in self.free.iter().zip(&self.step).enumerate() {
            let end = if step > 0.0 { free.piece.1 } else { free.piece.0 };
            if (end - x[free.column]).abs() < share * step.abs() {
                (share, first) = ((end - x[free.column]) / step, Some((place, end)));
            }
        }
        let is_first = self.moved.0.is_empty();
        for (place, (free, step)) in self.free.iter_mut().zip(&self.step).enumerate() {
            let old = x[free.column];
            let end = first.filter(|first| first.0 == place).map(|first| first.1);
            x[free.column] = end.unwrap_or((old + share * step).clamp(free.piece.0, free.piece.1));
            free.excess *= 1.0 - share;
            match is_first {
                true => self.moved.extend([(free.column, old - x[free.column])]),
                false => self.moved.1[place] += old - x[free.column],
            }
        }
        first.map(|(place, end)| self.hold(place, end)).is_none()
    }

    /// Takes a coordinate's column out of the factor, which rotations make triangular again.
    #[inline(always)]
    fn hold(&mut self, place: usize, x: f64) {
        let (k, room, column) = (self.free.len(), self.room, self.free.remove(place).column);
        (self.least[column], self.most[column]) = at_rest(self.terms[column], x);
        self.moved.0[place..k].rotate_left(1);
        self.moved.1[place..k].rotate_left(1);
        self.factor.chunks_mut(room).take(k).for_each(|row| row.copy_within(place + 1..k, place));
        for i in place..k - 1 {
            let (upper, lower) = self.factor[i * room..].split_at_mut(room);
            let length = (upper[i] * upper[i] + lower[i] * lower[i]).sqrt();
            let (cos, sin) = (upper[i] / length, lower[i] / length);
            for (a, b) in upper[i..k - 1].iter_mut().zip(&mut lower[i..k - 1]) {
                (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
            }
        }
    }
}

/// Adds multiples of some `columns` of a square matrix to `out`, a run of which stays in registers meanwhile.
#[inline(always)]
fn add_columns(matrix: &[f64], columns: &[usize], factors: &[f64], out: &mut [f64]) {
    const RUN: usize = 64;
    let (n, (runs, rest)) = (out.len(), out.as_chunks_mut::<RUN>());
    for (number, run) in runs.iter_mut().enumerate() {
        let mut sums = *run;
        for (column, factor) in columns.iter().zip(factors) {
            let entries: &[f64; RUN] =
                matrix[column * n + number * RUN..].first_chunk().expect("it is square");
            (0..RUN).for_each(|i| sums[i] += factor * entries[i]);
        }
        *run = sums;
    }
    for (column, factor) in columns.iter().zip(factors) {
        rest.iter_mut()
            .rev()
            .zip(matrix[..(column + 1) * n].iter().rev())
            .for_each(|(out, entry)| *out += factor * entry);
    }
}

/// The least and the greatest slope at which a coordinate stays at `x`.
#[inline(always)]
fn at_rest(term: Term, x: f64) -> (f64, f64) {
    let (least, most) = term.subgradients(x);
    ((least + term.l2 * x).max(f64::MIN), (most + term.l2 * x).min(f64::MAX))
}
