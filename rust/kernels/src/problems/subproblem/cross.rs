//! Products of entering columns with the whole working set: the new part of a Gram matrix.
//!
//! The entering columns go to every rank, a panel of rows at a time. Each rank multiplies them with the old
//! columns that it owns, and with its share of the entering ones.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::compact::{Compact, flushed};
use super::working::Working;
use crate::base::tuning::{DENSE_ENTRY, FLOP_BYTE, PANEL_BYTES};
use crate::base::vector::{Real, tabulate, vectorised};
use crate::matrices::Part;
use crate::parallel::team::Outcome;
use crate::parallel::threads::{carve, pieces};
use crate::problems::design::Design;

/// The products of some columns of the working set (across) with some entering columns (down).
struct Tile {
    /// Positions in the list of entering columns.
    down: Range<usize>,
    /// Positions in the working set.
    across: Vec<usize>,
    /// Whether the columns across are the first of those down.
    on_diagonal: bool,
}

impl Tile {
    fn len(&self) -> usize {
        self.down.len() * self.across.len()
    }
}

/// The work of admitting `entering` columns of `m` rows to a set that then has `k`.
pub fn work<T>(m: usize, k: usize, entering: usize) -> f64 {
    let flops = entering as f64 * (2 * k - entering) as f64;
    m as f64 * (flops * FLOP_BYTE * size_of::<T>() as f64 + 2.0 * DENSE_ENTRY * (k * entering.min(1)) as f64)
}

/// Writes columns centred, weighted and scaled to unit length, so that they fit any precision.
struct Packer<'a> {
    design: &'a Design<'a>,
    own: &'a [usize],
    means: &'a [f64],
    diagonal: &'a [f64],
    /// The position of this rank's first column in the working set.
    first: usize,
    roots: Vec<f64>,
    source: Option<&'a Compact>,
}

impl Packer<'_> {
    fn pack<T: Real>(&self, positions: &[usize], rows: Range<usize>, out: &mut [T]) {
        const AT_ONCE: usize = 16;
        let (height, roots) = (rows.len(), &self.roots[rows.clone()]);
        let mut raw = vec![0.0; height * AT_ONCE.min(positions.len())];
        for (positions, out) in positions.chunks(AT_ONCE).zip(out.chunks_mut(AT_ONCE * height)) {
            let columns = tabulate(positions.len(), |c| self.own[positions[c] - self.first]);
            let mut parts = positions.iter().zip(raw.chunks_mut(height));
            let is_centred = self
                .source
                .is_some_and(|source| parts.all(|(at, raw)| source.copy(at - self.first, rows.clone(), raw)));
            if !is_centred {
                self.design
                    .matrix
                    .copy(Part { rows: rows.clone(), columns: &columns }, &mut raw[..out.len()]);
            }
            vectorised!(for (c, (raw, out)) in raw.chunks(height).zip(out.chunks_mut(height)).enumerate() {
                let mean = self.means[positions[c] - self.first]
                    - if is_centred { self.design.means[columns[c]] } else { 0.0 };
                let scale = self.diagonal[positions[c]].sqrt().recip();
                for ((out, raw), root) in out.iter_mut().zip(raw).zip(roots) {
                    *out = T::of(flushed((raw - mean) * root * scale));
                }
            });
        }
    }
}

/// Each rank's tiles, which together cover every pair with an entering column.
fn plan(set: &Working, entering: &[usize]) -> Vec<Vec<Tile>> {
    let workers = set.team.workers();
    let width = |count: usize, parts: usize| count.div_ceil(parts).next_multiple_of(24).clamp(24, 192);
    let mut start = 0;
    let mut tiles: Vec<Vec<Tile>> = tabulate(set.counts.len(), |rank| {
        let owned = start..start + set.counts[rank];
        start = owned.end;
        let old: Vec<usize> = owned.filter(|position| entering.binary_search(position).is_err()).collect();
        let tile =
            |across: &[usize]| Tile { down: 0..entering.len(), across: across.to_vec(), on_diagonal: false };
        old.chunks(width(old.len(), 3 * set.team.threads.count())).map(tile).collect()
    });
    for across in pieces(
        0..entering.len(),
        width(entering.len(), 3 * workers).min(if entering.len() < 1000 { 48 } else { 96 }),
    ) {
        let load = |tiles: &&mut Vec<Tile>| tiles.iter().map(Tile::len).sum::<usize>();
        let tile =
            Tile { down: across.start..entering.len(), across: entering[across].to_vec(), on_diagonal: true };
        tiles.iter_mut().min_by_key(load).expect("there is a rank").push(tile);
    }
    tiles
}

/// Collective: fills `out` with the `entering` positions' columns of the Gram matrix, at least down to the
/// diagonal. `slots` gives each position's row.
pub fn admit<T: Real>(
    set: &Working,
    source: Option<&Compact>,
    entering: &[usize],
    slots: &[usize],
    mut out: MatMut<'_, T>,
) -> Outcome {
    let (team, m) = (set.team, set.curvature.len());
    let threads = team.threads.sized_for(work::<T>(m, set.columns.len(), entering.len()));
    let tiles = plan(set, entering);
    let sizes = tabulate(tiles.len(), |rank| tiles[rank].iter().map(Tile::len).sum());
    let mut entries = vec![T::of(0.0); sizes.iter().sum()];

    let mut senders = vec![0; set.counts.len()];
    entering.iter().for_each(|&position| senders[set.owner(position)] += 1);
    let Working { design, own, means, diagonal, .. } = set;
    let roots = set.curvature.iter().map(|curvature| curvature.sqrt()).collect();
    let packer = Packer { design, own, means, diagonal, first: team.own(&set.counts).start, roots, source };

    let tallest = (PANEL_BYTES / size_of::<T>() / entering.len()).clamp(512, 2048);
    let height = m.div_ceil(m.div_ceil(tallest));
    let mut panel = vec![T::of(0.0); height * entering.len()];
    for rows in pieces(0..m, height) {
        let height = rows.len();
        let (panel, sent) = (&mut panel[..height * entering.len()], team.own(&senders));
        let outs = panel[height * sent.start..height * sent.end].chunks_mut(16 * height);
        threads.for_each(entering[sent].chunks(16).zip(outs), |(at, out)| packer.pack(at, rows.clone(), out));
        team.gather(panel, &senders, height)?;

        let panel = MatRef::from_column_major_slice(panel, height, entering.len());
        let mine = &tiles[team.ranks.rank()];
        let outs = carve(&mut entries[team.own(&sizes)], mine.iter().map(Tile::len));
        threads.for_each(mine.iter().zip(outs), |(tile, out)| {
            let (down, width) = (panel.get(.., tile.down.clone()), tile.across.len());
            let mut packed = Vec::new();
            let across = if tile.on_diagonal {
                down.get(.., ..width)
            } else {
                packed.resize(height * width, T::of(0.0));
                packer.pack(&tile.across, rows.clone(), &mut packed);
                MatRef::from_column_major_slice(&packed, height, width)
            };
            let out = MatMut::from_column_major_slice_mut(out, width, tile.down.len());
            matmul(out, Accum::Add, across.transpose(), down, T::of(1.0), Par::Seq);
        });
        team.ranks.poll()?;
    }
    team.gather(&mut entries, &sizes, 1)?;
    let mut entries = entries.as_slice();
    for tile in tiles.iter().flatten() {
        let rows = crate::base::vector::pick(slots, &tile.across);
        for c in tile.down.clone() {
            let column = out
                .as_mut()
                .col_mut(c)
                .try_as_col_major_mut()
                .expect("columns are contiguous")
                .as_slice_mut();
            let products = entries.split_off(..rows.len()).expect("the tiles cover the entries");
            rows.iter().zip(products).for_each(|(&row, &product)| column[row] = product);
        }
    }
    Ok(())
}
