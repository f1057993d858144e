//! Dense rows, each contiguous: NumPy's default order.
//!
//! Columns that lie close together are read as one run along each row; scattered ones are picked out.

use std::array::from_fn;
use std::ops::Range;

use faer::MatRef;

use super::{Lines, Matrix, Moments, Part, Probe, Storage, add_dots_in_turn, add_tile_dots};
use crate::base::settings::BLOCKING;
use crate::base::vector::{self, Entry, vectorised};
use crate::parallel::split::pieces;

pub struct RowMajor<'a, T>(pub Lines<'a, T>);

/// Rows read together, so that their cache misses overlap.
const TOGETHER: usize = 8;

/// The least range that holds `columns`.
fn span(columns: &[usize]) -> Range<usize> {
    columns.iter().min().zip(columns.iter().max()).map_or(0..0, |(&first, &last)| first..last + 1)
}

fn run(columns: &[usize]) -> Option<Range<usize>> {
    Some(span(columns)).filter(|span| span.len() <= BLOCKING.row_major_spread * columns.len())
}

impl<T: Entry> RowMajor<'_, T> {
    /// Calls `visit(rows, position, values)` on a few rows of one column at a time, counting within `part`.
    #[inline(always)]
    fn pick(&self, part: &Part, mut visit: impl FnMut(Range<usize>, usize, [f64; TOGETHER])) {
        for start in (0..part.rows.len()).step_by(TOGETHER) {
            let rows = start..part.rows.len().min(start + TOGETHER);
            let row = |r: usize| part.rows.start + (start + r).min(rows.end - 1);
            let lines: [&[T]; TOGETHER] = from_fn(|r| self.0.get(row(r), &(0..self.0.length)));
            for (position, &column) in part.columns.iter().enumerate() {
                visit(rows.clone(), position, from_fn(|r| lines[r][column].wide()));
            }
        }
    }
}

impl<T: Entry> Matrix for RowMajor<'_, T> {
    fn nrows(&self) -> usize {
        self.0.count
    }

    fn ncols(&self) -> usize {
        self.0.length
    }

    fn storage(&self) -> Storage {
        Storage::RowMajor
    }

    fn entry_work(&self) -> f64 {
        self.0.entry_work()
    }

    fn add_dots(&self, part: Part, u: &[f64], out: &mut [f64]) {
        let Some(run) = run(part.columns) else {
            return self
                .pick(&part, |rows, c, a| out[c] += u[rows].iter().zip(a).map(|(u, a)| u * a).sum::<f64>());
        };
        let mut dots = vec![0.0; run.len()];
        vector::add_multiples(|r| self.0.get(part.rows.start + r, &run), u, &mut dots);
        out.iter_mut().zip(part.columns).for_each(|(out, column)| *out += dots[column - run.start]);
    }

    fn add_many_dots(&self, part: Part, count: usize, u: &[f64], out: &mut [f64]) {
        if count <= BLOCKING.few_vectors {
            return add_dots_in_turn(
                self,
                part,
                count,
                (2 * BLOCKING.tile_width, BLOCKING.tile_length),
                u,
                out,
            );
        }
        let mut tile = vec![0.0; BLOCKING.tile_length.min(part.columns.len()) * BLOCKING.tile_width];
        for (rows, u) in
            pieces(part.rows.clone(), BLOCKING.tile_width).zip(u.chunks(BLOCKING.tile_width * count))
        {
            for (columns, out) in
                part.columns.chunks(BLOCKING.tile_length).zip(out.chunks_mut(BLOCKING.tile_length * count))
            {
                let tile = &mut tile[..rows.len() * columns.len()];
                self.copy_rows(Part { rows: rows.clone(), columns }, tile);
                add_tile_dots(MatRef::from_row_major_slice(tile, rows.len(), columns.len()), u, out);
            }
        }
    }

    fn add_product(&self, part: Part, x: &[f64], out: &mut [f64]) {
        let Some(run) = run(part.columns) else {
            return self
                .pick(&part, |rows, c, a| out[rows].iter_mut().zip(a).for_each(|(z, a)| *z += a * x[c]));
        };
        let mut spread = vec![0.0; run.len()];
        x.iter().zip(part.columns).for_each(|(x, column)| spread[column - run.start] += x);
        vector::add_dots(|r| self.0.get(part.rows.start + r, &run), &spread, out);
    }

    fn moments(&self, part: Part, shifts: &[f64], probe: Probe, out: &mut [Moments]) {
        let Some(run) = run(part.columns) else {
            out.fill(Moments::default());
            return self.pick(&part, |rows, c, values| {
                for (row, a) in rows.zip(values) {
                    let first = probe.weights[row] * (a - shifts[c]);
                    out[c] += Moments { first, second: first * (a - shifts[c]), dot: a * probe.slope[row] };
                }
            });
        };
        let [mut shift, mut first, mut second, mut dot] = from_fn(|_| vec![0.0; run.len()]);
        shifts.iter().zip(part.columns).for_each(|(&value, column)| shift[column - run.start] = value);
        vectorised!(for start in (0..part.rows.len()).step_by(4) {
            // Past the end, the last row stands in with no weight.
            let last = part.rows.len() - 1;
            let lines = from_fn(|r| self.0.get(part.rows.start + last.min(start + r), &run));
            let along = |vector: &[f64]| from_fn(|r| vector.get(start + r).copied().unwrap_or(0.0));
            add_moments(
                lines,
                along(probe.weights),
                along(probe.slope),
                &shift,
                &mut first,
                &mut second,
                &mut dot,
            );
        });
        for (out, column) in out.iter_mut().zip(part.columns) {
            let c = column - run.start;
            *out = Moments { first: first[c], second: second[c], dot: dot[c] };
        }
    }

    fn copy_rows(&self, part: Part, out: &mut [f64]) {
        let (span, outs) = (span(part.columns), out.chunks_mut(part.columns.len().max(1)));
        let is_run = span.len() == part.columns.len() && part.columns.is_sorted();
        vectorised!(for (line, out) in part.rows.map(|row| self.0.get(row, &span)).zip(outs) {
            if is_run {
                out.iter_mut().zip(line).for_each(|(out, a)| *out = a.wide());
            } else {
                out.iter_mut()
                    .zip(part.columns)
                    .for_each(|(out, column)| *out = line[column - span.start].wide());
            }
        })
    }

    fn copy(&self, part: Part, out: &mut [f64]) {
        let height = part.rows.len();
        self.pick(&part, |rows, c, a| {
            let out = &mut out[c * height..][rows];
            match out.first_chunk_mut() {
                Some(all) => *all = a,
                None => out.copy_from_slice(&a[..out.len()]),
            }
        });
    }
}

#[inline(always)]
fn add_moments<T: Entry>(
    rows: [&[T]; 4],
    weights: [f64; 4],
    slope: [f64; 4],
    shift: &[f64],
    first: &mut [f64],
    second: &mut [f64],
    dot: &mut [f64],
) {
    let len = shift.len();
    let rows: [&[T]; 4] = from_fn(|r| &rows[r][..len]);
    let (first, second, dot) = (&mut first[..len], &mut second[..len], &mut dot[..len]);
    for c in 0..len {
        let mut sums = Moments { first: first[c], second: second[c], dot: dot[c] };
        for r in 0..4 {
            let a = rows[r][c].wide();
            let weighted = weights[r] * (a - shift[c]);
            sums += Moments { first: weighted, second: weighted * (a - shift[c]), dot: a * slope[r] };
        }
        (first[c], second[c], dot[c]) = (sums.first, sums.second, sums.dot);
    }
}
