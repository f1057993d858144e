//! Ways of cutting work into jobs.

use std::ops::Range;

use faer::MatMut;

/// `range` in `parts` nearly equal pieces, of which some may be empty.
pub fn split(range: Range<usize>, parts: usize) -> impl Iterator<Item = Range<usize>> + Clone + Send {
    let edge = move |part: usize| range.start + range.len() * part / parts;
    (0..parts).map(move |part| edge(part)..edge(part + 1))
}

/// `range` in pieces of `size`, the last one perhaps shorter.
pub fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> + Clone + Send {
    range.clone().step_by(size).map(move |start| start..range.end.min(start + size))
}

/// Consecutive parts of `slice`, of the given lengths.
pub fn carve<T>(mut slice: &mut [T], lengths: impl Iterator<Item = usize>) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |length| slice.split_off_mut(..length).expect("the lengths fit the slice"))
}

/// The positions of `weights` in `parts` runs of nearly equal weight.
pub fn weighted_split(weights: &[f64], parts: usize) -> Vec<Range<usize>> {
    let share = weights.iter().sum::<f64>() / parts as f64;
    if parts == 1 {
        return split(0..weights.len(), 1).collect();
    }
    let (mut runs, mut start, mut reached) = (Vec::with_capacity(parts), 0, 0.0);
    for (position, weight) in weights.iter().enumerate() {
        reached += weight;
        if runs.len() + 1 < parts && reached >= share * (runs.len() + 1) as f64 {
            runs.push(std::mem::replace(&mut start, position + 1)..start);
        }
    }
    runs.push(start..weights.len());
    runs
}

/// The rows of `matrix` in pieces of `size`.
pub fn bands<T>(mut matrix: MatMut<'_, T>, size: usize) -> Vec<(Range<usize>, MatMut<'_, T>)> {
    let mut bands = Vec::new();
    for rows in pieces(0..matrix.nrows(), size) {
        let band;
        (band, matrix) = matrix.split_at_row_mut(rows.len());
        bands.push((rows, band));
    }
    bands
}
