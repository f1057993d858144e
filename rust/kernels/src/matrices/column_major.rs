//! Dense columns, each contiguous.

use std::array::from_fn;

use super::{Lines, Matrix, Moments, Part, Probe, Storage};
use crate::base::settings::BLOCKING;
use crate::base::vector::{self, Entry, LANES, total, vectorised};
use crate::parallel::split::pieces;

pub struct ColumnMajor<'a, T>(pub Lines<'a, T>);

impl<T: Entry> Matrix for ColumnMajor<'_, T> {
    fn nrows(&self) -> usize {
        self.0.length
    }

    fn ncols(&self) -> usize {
        self.0.count
    }

    fn storage(&self) -> Storage {
        Storage::ColumnMajor
    }

    fn entry_work(&self) -> f64 {
        self.0.entry_work()
    }

    fn add_dots(&self, part: Part, u: &[f64], out: &mut [f64]) {
        vector::add_dots(|c| self.0.get(part.columns[c], &part.rows), u, out);
    }

    fn add_product(&self, part: Part, x: &[f64], out: &mut [f64]) {
        vector::add_multiples(|c| self.0.get(part.columns[c], &part.rows), x, out);
    }

    fn moments(&self, part: Part, shifts: &[f64], probe: Probe, out: &mut [Moments]) {
        moments(|c| self.0.get(part.columns[c], &part.rows), shifts, probe, out);
    }

    fn copy(&self, part: Part, out: &mut [f64]) {
        vectorised!(for (&column, out) in part.columns.iter().zip(out.chunks_mut(part.rows.len().max(1))) {
            out.iter_mut().zip(self.0.get(column, &part.rows)).for_each(|(out, a)| *out = a.wide());
        })
    }
}

pub(super) fn moments<'a, T: Entry>(
    column: impl Fn(usize) -> &'a [T],
    shifts: &[f64],
    probe: Probe,
    out: &mut [Moments],
) {
    let half = out.len().div_ceil(2);
    out.fill(Moments::default());
    // The probe's vectors stay in cache for a band of rows.
    vectorised!(for rows in pieces(0..probe.weights.len(), 2 * BLOCKING.dense_band) {
        let probe =
            Probe { weights: &probe.weights[rows.clone()], slope: &probe.slope[rows.clone()], ..probe };
        for first in 0..half {
            let second = (half + first).min(out.len() - 1);
            let columns = [&column(first)[rows.clone()], &column(second)[rows.clone()]];
            let found = moments_of(columns, [shifts[first], shifts[second]], probe);
            out[first] += found[0];
            out.get_mut(half + first).into_iter().for_each(|out| *out += found[1]);
        }
    })
}

/// Two columns at a time: two streams keep memory busier than one, and their sums still fit the registers.
#[inline(always)]
fn moments_of<T: Entry>(columns: [&[T]; 2], shifts: [f64; 2], probe: Probe) -> [Moments; 2] {
    let weights = probe.weights.as_chunks::<LANES>().0;
    let slope = &probe.slope.as_chunks::<LANES>().0[..weights.len()];
    let heads: [&[[T; LANES]]; 2] = from_fn(|c| &columns[c].as_chunks().0[..weights.len()]);
    let mut lanes = [[[0.0; LANES]; 3]; 2];
    for i in 0..weights.len() {
        for c in 0..2 {
            let a: [f64; LANES] = from_fn(|l| heads[c][i][l].wide());
            let weighted: [f64; LANES] = from_fn(|l| weights[i][l] * (a[l] - shifts[c]));
            let [first, second, dot] = lanes[c];
            lanes[c] = [
                from_fn(|l| first[l] + weighted[l]),
                from_fn(|l| second[l] + weighted[l] * (a[l] - shifts[c])),
                from_fn(|l| dot[l] + a[l] * slope[i][l]),
            ];
        }
    }
    let lanes = std::hint::black_box(lanes);
    from_fn(|c| {
        let [first, second, dot] = lanes[c].map(total);
        let mut moments = Moments { first, second, dot };
        for (i, a) in columns[c].iter().enumerate().skip(weights.len() * LANES) {
            let shifted = a.wide() - shifts[c];
            let first = probe.weights[i] * shifted;
            moments += Moments { first, second: first * shifted, dot: a.wide() * probe.slope[i] };
        }
        moments
    })
}
