//! Products of entering columns with the whole working set: the new part of a Gram matrix.
//!
//! The entering columns go to every rank, a panel of rows at a time. Each rank multiplies them with the old
//! columns that it owns, and with its share of the entering ones. Ranks that have rows instead each multiply
//! all columns there.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::compact::Compact;
use super::working::Working;
use crate::base::settings::{BLOCKING, COST};
use crate::base::vector::{Real, flushed, pick, tabulate, vectorised};
use crate::matrices::Part;
use crate::parallel::split::{carve, pieces, split};
use crate::parallel::team::Outcome;
use crate::parallel::threads::Threads;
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

    /// Adds the products over some `rows`, of which `panel` has the entering columns.
    fn add<T: Real>(&self, packer: &Packer, rows: Range<usize>, panel: MatRef<'_, T>, out: &mut [T]) {
        let (down, width, mut packed) = (panel.get(.., self.down.clone()), self.across.len(), Vec::new());
        let across = if self.on_diagonal {
            down.get(.., ..width)
        } else {
            packed.resize(rows.len() * width, T::of(0.0));
            packer.pack(&self.across, rows.clone(), &mut packed);
            MatRef::from_column_major_slice(&packed, rows.len(), width)
        };
        let out = MatMut::from_column_major_slice_mut(out, width, self.down.len());
        matmul(out, Accum::Add, across.transpose(), down, T::of(1.0), Par::Seq);
    }
}

/// The work of admitting `entering` columns of `m` rows to a set that then has `k`.
pub fn work<T>(m: usize, k: usize, entering: usize) -> f64 {
    let flops = entering as f64 * (2 * k - entering) as f64;
    m as f64
        * (flops * COST.flop_byte * size_of::<T>() as f64
            + 2.0 * COST.dense_entry * (k * entering.min(1)) as f64)
}

/// Writes columns centred, weighted and scaled to unit length, so that they fit any precision.
struct Packer<'a> {
    design: &'a Design<'a>,
    own: &'a [usize],
    means: &'a [f64],
    diagonal: &'a [f64],
    /// The position of this rank's first column in the working set.
    first: usize,
    curvature: &'a [f64],
    source: Option<&'a Compact>,
}

impl Packer<'_> {
    fn pack<T: Real>(&self, positions: &[usize], rows: Range<usize>, out: &mut [T]) {
        const AT_ONCE: usize = 16;
        let height = rows.len();
        let roots: Vec<f64> = self.curvature[rows.clone()].iter().map(|curvature| curvature.sqrt()).collect();
        let mut raw = vec![0.0; height * AT_ONCE.min(positions.len())];
        for (positions, out) in positions.chunks(AT_ONCE).zip(out.chunks_mut(AT_ONCE * height)) {
            let columns = tabulate(positions.len(), |c| self.own[positions[c] - self.first]);
            let mut parts = positions.iter().zip(raw.chunks_mut(height));
            let is_centred = self
                .source
                .is_some_and(|source| parts.all(|(at, raw)| source.copy(at - self.first, rows.clone(), raw)));
            if !is_centred {
                self.design
                    .source(&columns)
                    .copy(Part { rows: rows.clone(), columns: &columns }, &mut raw[..out.len()]);
            }
            vectorised!(for (c, (raw, out)) in raw.chunks(height).zip(out.chunks_mut(height)).enumerate() {
                let mean = self.means[positions[c] - self.first]
                    - if is_centred { self.design.means[columns[c]] } else { 0.0 };
                let scale = self.diagonal[positions[c]].sqrt().recip();
                for ((out, raw), root) in out.iter_mut().zip(raw).zip(&roots) {
                    *out = T::of(flushed((raw - mean) * root * scale));
                }
            });
        }
    }
}

/// Each rank's tiles, which together cover every pair with an entering column.
fn plan(set: &Working, entering: &[usize]) -> Vec<Vec<Tile>> {
    let workers = set.team.columns().workers();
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
    let mut loads = tabulate(tiles.len(), |rank| tiles[rank].iter().map(Tile::len).sum::<usize>());
    for across in pieces(
        0..entering.len(),
        width(entering.len(), 3 * workers).min(if entering.len() < 1000 { 48 } else { 96 }),
    ) {
        let tile =
            Tile { down: across.start..entering.len(), across: entering[across].to_vec(), on_diagonal: true };
        let idlest = (0..loads.len()).min_by_key(|&rank| loads[rank]).expect("there is a rank");
        loads[idlest] += tile.len();
        tiles[idlest].push(tile);
    }
    tiles
}

/// This rank's share of the products.
pub struct Tiles<T> {
    tiles: Vec<Tile>,
    entries: Vec<T>,
}

impl<T: Real> Tiles<T> {
    /// Collective, for the positions `entering`.
    pub fn new(set: &Working, source: Option<&Compact>, entering: &[usize]) -> Outcome<Self> {
        let (team, m) = (set.team.columns(), set.curvature.len());
        let threads =
            team.threads.sized_for(work::<T>(m, set.columns.len(), entering.len()) / team.size as f64);
        let tiles = plan(set, entering).swap_remove(team.rank);
        let mut entries = bytemuck::zeroed_vec(tiles.iter().map(Tile::len).sum());

        let Working { design, own, means, diagonal, .. } = set;
        let (first, curvature) = (set.own_positions().start, set.curvature);
        let packer = Packer { design, own, means, diagonal, first, curvature, source };
        let (senders, mut panel) = (set.counts_of(entering, |_| 1), Vec::new());
        let least = BLOCKING.tile_length / 2 / team.size.min(4);
        let tallest =
            (BLOCKING.panel_bytes / size_of::<T>() / entering.len()).clamp(least, 2 * BLOCKING.tile_length);
        for rows in split(0..m, m.div_ceil(tallest)) {
            let (height, sent) = (rows.len(), team.own(&senders));
            panel.resize(height * entering.len(), T::of(0.0));
            let outs = panel[height * sent.start..height * sent.end].chunks_mut(16 * height);
            threads.for_each(entering[sent].chunks(16).zip(outs), |(at, out)| {
                packer.pack(at, rows.clone(), out)
            });
            team.gather(&mut panel, &senders, height)?;

            let panel = MatRef::from_column_major_slice(&panel, height, entering.len());
            let outs = carve(&mut entries, tiles.iter().map(Tile::len));
            threads
                .for_each(tiles.iter().zip(outs), |(tile, out)| tile.add(&packer, rows.clone(), panel, out));
            team.poll()?;
        }
        Ok(Self { tiles, entries })
    }

    /// Writes what this rank has for some of the entering columns. `slots` gives each position's row.
    pub fn write(&self, columns: Range<usize>, slots: &[usize], out: MatMut<'_, T>, threads: Threads) {
        let (mut rest, height) = (&self.entries[..], out.nrows());
        let mut parts = Vec::new();
        for tile in &self.tiles {
            let entries = rest.split_off(..tile.len()).expect("the tiles cover the entries");
            parts.push((&tile.down, pick(slots, &tile.across), entries));
        }
        let threads = threads.sized_for((self.entries.len() * columns.len() / slots.len()) as f64);
        threads.for_each(columns.zip(out.col_iter_mut()), |(c, column)| {
            let column = column.try_as_col_major_mut().expect("columns are contiguous").as_slice_mut();
            for (down, rows, entries) in parts.iter().filter(|(down, ..)| down.contains(&c)) {
                let products = rows.iter().zip(&entries[(c - down.start) * rows.len()..]);
                products.filter(|(row, _)| **row < height).for_each(|(&row, &product)| column[row] = product);
            }
        });
    }
}
