//! A file's lines, in pieces that threads read and parse by themselves.
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use crate::parallel::split::pieces;
use crate::parallel::team::Team;

/// The bytes in a piece, which stays in cache.
const PIECE: usize = 1 << 18;

#[derive(Debug)]
pub enum Failure {
    Io(io::Error),
    OutOfMemory,
    /// A line that the parser does not take, counted from the first that it was given.
    Line(usize),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

/// The lines that start within some `bytes` of a file, which has nothing to parse before `first`.
#[derive(Clone)]
pub struct Span<'a> {
    pub path: &'a Path,
    pub first: usize,
    pub bytes: Range<usize>,
}

impl Span<'_> {
    fn read(&self) -> io::Result<Vec<u8>> {
        let (mut file, start) = (BufReader::new(File::open(self.path)?), self.bytes.start);
        let mut at = if start > self.first { start - 1 } else { start };
        file.seek(SeekFrom::Start(at as u64))?;
        if at < start {
            at += file.by_ref().take(self.bytes.len() as u64 + 1).skip_until(b'\n')?;
        }
        let mut text = Vec::with_capacity(self.bytes.len() + 4096);
        file.by_ref().take(self.bytes.end.saturating_sub(at) as u64).read_to_end(&mut text)?;
        if text.last().is_some_and(|&last| last != b'\n') {
            file.read_until(b'\n', &mut text)?;
        }
        Ok(text)
    }

    /// Has `parse` add each line of a piece to a part of its own, or refuse it; and `keep` take the parts in
    /// order, each with the number of lines before it, and all bytes over those so far. Returns the number of
    /// lines.
    pub fn parse<P: Default + Send>(
        &self,
        team: Team,
        parse: impl Fn(&mut P, usize, &[u8]) -> Option<()> + Sync,
        mut keep: impl FnMut(P, usize, f64) -> Result<(), Failure>,
    ) -> Result<usize, Failure> {
        let parse_piece = |bytes: Range<usize>| {
            let (text, mut part, mut count) = (Span { bytes, ..*self }.read()?, P::default(), 0);
            let mut rest = &text[..];
            while !rest.is_empty() {
                let end = memchr::memchr(b'\n', rest).unwrap_or(rest.len());
                let line = rest[..end].strip_suffix(b"\r").unwrap_or(&rest[..end]);
                parse(&mut part, count, line).ok_or(Failure::Line(count))?;
                (rest, count) = (rest.get(end + 1..).unwrap_or_default(), count + 1);
            }
            Ok((part, count))
        };
        let mut lines = 0;
        for wave in pieces(self.bytes.clone(), 8 * PIECE * team.threads.count()) {
            for (parsed, bytes) in team
                .threads
                .map(pieces(wave.clone(), PIECE), parse_piece)
                .into_iter()
                .zip(pieces(wave, PIECE))
            {
                let (part, count) = match parsed {
                    Err(Failure::Line(line)) => return Err(Failure::Line(lines + line)),
                    parsed => parsed?,
                };
                keep(part, lines, self.bytes.len() as f64 / (bytes.end - self.bytes.start) as f64)?;
                lines += count;
            }
        }
        Ok(lines)
    }
}

/// `Vec::extend`, unless there is no memory for it. Room is made for the `growth` that is expected, since
/// moving it would leave holes in the heap.
pub fn append<T>(
    all: &mut Vec<T>,
    more: impl ExactSizeIterator<Item = T>,
    growth: f64,
) -> Result<(), Failure> {
    if all.capacity() - all.len() < more.len() {
        let expected = (1.1 * growth * (all.len() + more.len()) as f64) as usize - all.len();
        all.try_reserve_exact(expected)
            .or_else(|_| all.try_reserve_exact(more.len() + all.len() / 8))
            .map_err(|_| Failure::OutOfMemory)?;
    }
    all.extend(more);
    Ok(())
}

/// The finite number that is the whole of `text`, if it is one.
pub fn number(text: &[u8]) -> Option<f64> {
    fast_float2::parse(text).ok().filter(|number: &f64| number.is_finite())
}

/// The finite number at the start of `text`, and its length.
#[inline(always)]
pub fn leading_number(text: &[u8]) -> Option<(f64, usize)> {
    // Codes and counts of a digit or two are common, and not worth a call.
    match *text {
        [a @ b'0'..=b'9', b',' | b' ' | b'\t', ..] => Some((f64::from(a - b'0'), 1)),
        [a @ b'0'..=b'9', b @ b'0'..=b'9', b',' | b' ' | b'\t', ..] => {
            Some((f64::from(10 * (a - b'0') + (b - b'0')), 2))
        }
        _ => fast_float2::parse_partial(text).ok().filter(|(number, _): &(f64, _)| number.is_finite()),
    }
}
