//! Kernels on columns of two-bit codes, each of which stands for one of four values.

use std::array::from_fn;
use std::ops::Range;

use crate::base::memory::prefetch;
use crate::base::vector::{LANES, total, vectorised};

/// The codes in a word, and the columns that are read together.
const WORD: usize = 32;
const TOGETHER: usize = 8;

#[derive(Clone, Copy)]
pub struct Column<'a> {
    pub bytes: &'a [u8],
    pub values: [f64; 4],
}

impl Column<'_> {
    fn at(&self, row: usize) -> f64 {
        self.values[usize::from(self.bytes[row / 4] >> (row % 4 * 2) & 3)]
    }

    #[inline(always)]
    fn words(&self, rows: &Range<usize>) -> &[[u8; 8]] {
        &self.bytes[rows.start.div_ceil(4)..].as_chunks().0[..rows.len() / WORD]
    }
}

/// The `rows` that fill whole words from the start of a byte; and the others.
fn aligned(rows: &Range<usize>) -> (Range<usize>, impl Iterator<Item = usize> + Clone) {
    let start = rows.start.next_multiple_of(4).min(rows.end);
    let end = start + (rows.end - start) / WORD * WORD;
    (start..end, (rows.start..start).chain(end..rows.end))
}

trait Decoder: Copy {
    type Table: Copy;
    fn table(self, values: [f64; 4]) -> Self::Table;
    /// The values of a `quarter` of the codes in a word.
    fn decode(self, table: &Self::Table, word: &[u8; 8], quarter: usize) -> [f64; LANES];
    fn mul_add(self, a: f64, b: f64, c: f64) -> f64;
}

/// Looks up two codes at a time.
#[derive(Clone, Copy)]
struct Pairs;

impl Decoder for Pairs {
    type Table = [[f64; 2]; 16];

    #[inline(always)]
    fn table(self, values: [f64; 4]) -> Self::Table {
        from_fn(|pair| [values[pair % 4], values[pair / 4]])
    }

    #[inline(always)]
    fn decode(self, table: &Self::Table, word: &[u8; 8], quarter: usize) -> [f64; LANES] {
        let (low, high) = (usize::from(word[2 * quarter]), usize::from(word[2 * quarter + 1]));
        bytemuck::cast([table[low % 16], table[low / 16], table[high % 16], table[high / 16]])
    }

    #[inline(always)]
    fn mul_add(self, a: f64, b: f64, c: f64) -> f64 {
        a * b + c
    }
}

/// Shifts each lane's code to its lowest bits, by which AVX-512 picks from a register.
#[cfg(target_arch = "x86_64")]
impl Decoder for pulp::x86::V4 {
    type Table = std::arch::x86_64::__m512d;

    #[inline(always)]
    fn table(self, values: [f64; 4]) -> Self::Table {
        pulp::cast([values, values])
    }

    #[inline(always)]
    fn decode(self, table: &Self::Table, word: &[u8; 8], quarter: usize) -> [f64; LANES] {
        let shifts: [u64; LANES] = from_fn(|lane| 2 * (LANES * quarter + lane) as u64);
        let codes = self
            .avx512f
            ._mm512_srlv_epi64(self.avx512f._mm512_set1_epi64(i64::from_le_bytes(*word)), pulp::cast(shifts));
        pulp::cast(self.avx512f._mm512_permutexvar_pd(codes, *table))
    }

    #[inline(always)]
    fn mul_add(self, a: f64, b: f64, c: f64) -> f64 {
        a.mul_add(b, c)
    }
}

/// Evaluates `$body` with the best `$decoder` for this processor.
macro_rules! decoding {
    (|$decoder:ident| $body:expr) => {{
        #[cfg(target_arch = "x86_64")]
        if let Some($decoder) = pulp::x86::V4::try_new() {
            return crate::base::dispatch::dispatch_on(
                $decoder,
                #[inline(always)]
                || $body,
            );
        }
        let $decoder = Pairs;
        vectorised!($body)
    }};
}

/// Adds to `out` the products of some `rows` of the `columns` with `u`.
pub fn add_dots(columns: &[Column], rows: Range<usize>, u: &[f64], out: &mut [f64]) {
    decoding!(|decoder| add_dots_by(decoder, columns, &rows, u, out))
}

/// Adds to `out` some `rows` of all the `columns`.
pub fn add_columns(columns: &[Column], rows: Range<usize>, out: &mut [f64]) {
    decoding!(|decoder| {
        let (runs, rest) = columns.as_chunks::<TOGETHER>();
        for run in runs {
            sum_by::<_, TOGETHER, true>(decoder, run, &rows, out);
        }
        for &column in rest {
            sum_by::<_, 1, true>(decoder, &[column], &rows, out);
        }
    })
}

/// Writes some `rows` of the `columns`, one after another.
pub fn copy(columns: &[Column], rows: Range<usize>, out: &mut [f64]) {
    decoding!(|decoder| for (&column, out) in columns.iter().zip(out.chunks_mut(rows.len().max(1))) {
        sum_by::<_, 1, false>(decoder, &[column], &rows, out);
    })
}

#[inline(always)]
fn add_dots_by<D: Decoder>(decoder: D, columns: &[Column], rows: &Range<usize>, u: &[f64], out: &mut [f64]) {
    let (body, others) = aligned(rows);
    let with = u[body.start - rows.start..][..body.len()].as_chunks::<WORD>().0;
    for (first, out) in (0..).step_by(TOGETHER).zip(out.chunks_mut(TOGETHER)) {
        // Past the end, the last column stands in.
        let column = |c: usize| &columns[(first + c).min(columns.len() - 1)];
        let tables: [_; TOGETHER] = from_fn(|c| decoder.table(column(c).values));
        let words: [_; 2 * TOGETHER] = from_fn(|c| &column(c).words(&body)[..with.len()]);
        let mut lanes = [[0.0; LANES]; TOGETHER];
        for (i, &with) in with.iter().enumerate() {
            // Columns are too short for the processor to fetch ahead by itself.
            prefetch(&words[TOGETHER + i % TOGETHER][i..=i]);
            for c in 0..TOGETHER {
                let word = words[c][i];
                for quarter in 0..WORD / LANES {
                    let a = decoder.decode(&tables[c], &word, quarter);
                    for lane in 0..LANES {
                        lanes[c][lane] =
                            decoder.mul_add(a[lane], with[LANES * quarter + lane], lanes[c][lane]);
                    }
                }
            }
        }
        for (c, (out, lanes)) in out.iter_mut().zip(std::hint::black_box(lanes)).enumerate() {
            let rest = others.clone().map(|row| column(c).at(row) * u[row - rows.start]);
            *out += total(lanes) + rest.sum::<f64>();
        }
    }
}

/// Writes the sum of the `columns` to `out`, or adds it.
#[inline(always)]
fn sum_by<D: Decoder, const N: usize, const ADDS: bool>(
    decoder: D,
    columns: &[Column; N],
    rows: &Range<usize>,
    out: &mut [f64],
) {
    let (body, others) = aligned(rows);
    for row in others {
        let out = &mut out[row - rows.start];
        *out = columns.iter().fold(if ADDS { *out } else { 0.0 }, |sum, column| sum + column.at(row));
    }
    let outs = out[body.start - rows.start..][..body.len()].as_chunks_mut::<WORD>().0;
    let tables: [_; N] = from_fn(|c| decoder.table(columns[c].values));
    let words: [_; N] = from_fn(|c| &columns[c].words(&body)[..outs.len()]);
    for (i, out) in outs.iter_mut().enumerate() {
        let words: [_; N] = from_fn(|c| words[c][i]);
        for (quarter, out) in out.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            let mut sums = if ADDS { *out } else { [-0.0; LANES] };
            for c in 0..N {
                let a = decoder.decode(&tables[c], &words[c], quarter);
                sums = from_fn(|lane| sums[lane] + a[lane]);
            }
            *out = sums;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The twins of the matrices try only the decoder that this processor prefers.
    #[test]
    fn pairs_decode_as_single_codes_do() {
        let bytes: Vec<u8> = (0..=255).collect();
        let (column, rows) = (Column { bytes: &bytes, values: [2.0, 0.25, 1.0, 0.0] }, 3..1021);
        let (expected, mut copy, mut square) =
            (rows.clone().map(|row| column.at(row)).collect::<Vec<_>>(), vec![7.0; rows.len()], [0.0]);
        sum_by::<_, 1, false>(Pairs, &[column], &rows, &mut copy);
        add_dots_by(Pairs, &[column], &rows, &expected, &mut square);
        assert_eq!(copy, expected);
        assert_eq!(square[0], expected.iter().map(|a| a * a).sum());
    }
}
