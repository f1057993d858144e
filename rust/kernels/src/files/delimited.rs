//! Tables that have each row on one line. A cell that is not a plain number is a *word*: it is kept once,
//! and stands in the table as a NaN whose low bits are its number. Word 0 is the empty one.
use std::collections::HashMap;

use csv_core::{ReadRecordResult, ReaderBuilder, Terminator};

use super::lines::{Failure, Span, append, leading_number, number};
use crate::parallel::team::Team;

pub struct Dialect {
    /// A space stands for any run of spaces and tabs.
    pub delimiter: u8,
    pub decimal: u8,
    /// For each cell of a row, its place in the table, if it is wanted.
    pub places: Vec<Option<usize>>,
    /// For each place, whether it holds only words, however they look. Empty if none does.
    pub is_verbatim: Vec<bool>,
}

#[derive(Default)]
pub struct Table {
    /// Row after row.
    pub cells: Vec<f64>,
    /// The line of each row.
    pub lines: Vec<i64>,
    words: HashMap<Box<[u8]>, u32>,
}

/// A piece's rows, and the memory in which its lines are taken apart.
#[derive(Default)]
struct Part {
    table: Table,
    reader: Option<csv_core::Reader>,
    unquoted: Vec<u8>,
    ends: Vec<usize>,
}

impl Table {
    /// In the order of their numbers.
    pub fn words(&self) -> Vec<&[u8]> {
        let mut words = vec![&[][..]; self.words.len() + 1];
        self.words.iter().for_each(|(word, &number)| words[number as usize] = word);
        words
    }

    fn cell_of(&mut self, word: &[u8]) -> f64 {
        let next = self.words.len() as u32 + 1;
        let number = match self.words.get(word) {
            _ if word.is_empty() => 0,
            Some(&number) => number,
            None => *self.words.entry(word.into()).or_insert(next),
        };
        f64::from_bits(f64::NAN.to_bits() | u64::from(number))
    }

    fn join(&mut self, part: Self, lines_before: usize, growth: f64) -> Result<(), Failure> {
        self.words.try_reserve(part.words.len()).map_err(|_| Failure::OutOfMemory)?;
        let words: Vec<f64> = part.words().into_iter().map(|word| self.cell_of(word)).collect();
        let cell = |cell: f64| if cell.is_nan() { words[cell.to_bits() as u32 as usize] } else { cell };
        append(&mut self.cells, part.cells.into_iter().map(cell), growth)?;
        append(&mut self.lines, part.lines.into_iter().map(|line| line + lines_before as i64), growth)
    }
}

impl Dialect {
    /// The table, and the number of lines. A line is refused if it has too few or too many cells, leaves a
    /// quotation open, or has one after a space.
    pub fn read(&self, span: Span, team: Team) -> Result<(Table, usize), Failure> {
        let (mut table, width) = (Table::default(), self.places.iter().flatten().count());
        let parse = |part: &mut Part, number: usize, line: &[u8]| self.parse(part, width, number, line);
        let lines = span.parse(team, parse, |part, before, growth| table.join(part.table, before, growth))?;
        Ok((table, lines))
    }

    fn parse(&self, part: &mut Part, width: usize, number: usize, line: &[u8]) -> Option<()> {
        let (Part { table, reader, unquoted, ends }, delimiter) = (part, self.delimiter);
        if self.add_plain(table, width, line).is_some() {
            table.lines.push(number as i64);
            return Some(());
        }
        table.cells.truncate(table.lines.len() * width);
        if memchr::memchr2(b'"', b'\r', line).is_none() {
            return match delimiter {
                b' ' => self.add(table, width, number, line.split(u8::is_ascii_whitespace)),
                _ => self.add(table, width, number, line.split(|&byte| byte == delimiter)),
            };
        }
        let is_spaced = delimiter != b' ' && memchr::memmem::find(line, &[delimiter, b' ']).is_some();
        if line.contains(&b'\r') || (delimiter == b' ' && line.contains(&b'\t')) {
            return None;
        }
        let reader = reader.get_or_insert_with(|| {
            ReaderBuilder::new().delimiter(delimiter).terminator(Terminator::Any(b'\n')).build()
        });
        unquoted.resize(line.len() + 1, 0);
        ends.resize(line.len() + 2, 0);
        let (_, _, written, found) = reader.read_record(line, unquoted, ends);
        let (state, _, _, last) = reader.read_record(b"\n", &mut unquoted[written..], &mut ends[found..]);
        let ends = &ends[..found + last];
        let cells = [0].iter().chain(ends).zip(ends).map(|(&start, &end)| &unquoted[start..end]);
        let is_quoted_late = |cell: &[u8]| cell.starts_with(b" ") && cell.trim_ascii().starts_with(b"\"");
        if state != ReadRecordResult::Record
            || ((is_spaced || line[0] == b' ') && cells.clone().any(is_quoted_late))
        {
            return None;
        }
        self.add(table, width, number, cells)
    }

    /// The quick way, for a line that is nothing but numbers and delimiters.
    fn add_plain(&self, table: &mut Table, width: usize, mut rest: &[u8]) -> Option<()> {
        if !self.is_verbatim.is_empty()
            || self.decimal != b'.'
            || !matches!(self.delimiter, b',' | b'\t' | b';' | b' ' | b'|')
        {
            return None;
        }
        table.cells.resize(table.cells.len() + width, 0.0);
        let (row, last) = (&mut table.cells[table.lines.len() * width..], self.places.len().checked_sub(1)?);
        for (cell, place) in self.places.iter().enumerate() {
            let (value, length) = leading_number(rest)?;
            place.iter().for_each(|&place| row[place] = value);
            rest = if cell == last {
                &rest[length..]
            } else {
                rest[length..].strip_prefix(&[self.delimiter])?
            };
        }
        rest.is_empty().then_some(())
    }

    fn add<'a>(
        &self,
        table: &mut Table,
        width: usize,
        number: usize,
        cells: impl Iterator<Item = &'a [u8]>,
    ) -> Option<()> {
        let (start, mut count, mut is_blank) = (table.cells.len(), 0, true);
        table.cells.resize(start + width, 0.0);
        for cell in cells.map(<[u8]>::trim_ascii).filter(|cell| self.delimiter != b' ' || !cell.is_empty()) {
            match self.places.get(count) {
                Some(&Some(place)) => {
                    let number =
                        if self.is_verbatim.get(place) == Some(&true) { None } else { self.number(cell) };
                    table.cells[start + place] = number.unwrap_or_else(|| table.cell_of(cell));
                }
                None if !cell.is_empty() => return None,
                _ => {}
            }
            (count, is_blank) = (count + 1, is_blank && cell.is_empty());
        }
        if is_blank {
            table.cells.truncate(start);
            return Some(());
        }
        table.lines.push(number as i64);
        (count >= self.places.len()).then_some(())
    }

    fn number(&self, cell: &[u8]) -> Option<f64> {
        if self.decimal == b'.' {
            return number(cell);
        }
        let mut buffer = [0; 48];
        let swapped = buffer.get_mut(..cell.len())?;
        for (to, &from) in swapped.iter_mut().zip(cell) {
            *to = match from {
                b'.' => return None,
                _ if from == self.decimal => b'.',
                _ => from,
            };
        }
        number(swapped)
    }
}
