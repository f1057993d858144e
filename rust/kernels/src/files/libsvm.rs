//! LIBSVM's lines: a label, then `index:value` pairs.
use super::lines::{Failure, Span, append, leading_number, number};
use crate::parallel::team::Team;

/// Compressed rows, with sorted indices as the file has them.
#[derive(Default)]
pub struct Rows {
    /// NaN where a row has none.
    pub labels: Vec<f64>,
    pub lengths: Vec<i64>,
    pub indices: Vec<i32>,
    pub values: Vec<f64>,
}

/// The rows, and the number of lines. A line is refused if it has an index twice, or one past `most`.
pub fn read(span: Span, most: i32, team: Team) -> Result<(Rows, usize), Failure> {
    let mut all = Rows::default();
    let keep = |part: Rows, _, growth| {
        append(&mut all.labels, part.labels.into_iter(), growth)?;
        append(&mut all.lengths, part.lengths.into_iter(), growth)?;
        append(&mut all.indices, part.indices.into_iter(), growth)?;
        append(&mut all.values, part.values.into_iter(), growth)
    };
    let lines = span.parse(team, |part: &mut Rows, _, line| part.add(line, most), keep)?;
    Ok((all, lines))
}

impl Rows {
    fn add(&mut self, line: &[u8], most: i32) -> Option<()> {
        let mut rest = line[..memchr::memchr(b'#', line).unwrap_or(line.len())].trim_ascii();
        if rest.is_empty() {
            return Some(());
        }
        let first = rest.split(u8::is_ascii_whitespace).next()?;
        self.labels.push(if first.contains(&b':') { f64::NAN } else { number(first)? });
        if !first.contains(&b':') {
            rest = rest[first.len()..].trim_ascii_start();
        }
        if let Some(query) = rest.strip_prefix(b"qid:") {
            rest = after_space(&query[whole_number(query)?.1..])?;
        }
        let start = self.indices.len();
        while !rest.is_empty() {
            let (index, digits) = whole_number(rest)?;
            let text = rest[digits..].strip_prefix(b":")?.trim_ascii_start();
            let (value, length) = leading_number(text)?;
            self.indices.push(i32::try_from(index).ok().filter(|&index| index <= most)?);
            self.values.push(value);
            rest = after_space(&text[length..])?;
        }
        self.lengths.push((self.indices.len() - start) as i64);
        let (indices, values) = (&mut self.indices[start..], &mut self.values[start..]);
        if !indices.is_sorted() {
            let mut pairs: Vec<(i32, f64)> = indices.iter().copied().zip(values.iter().copied()).collect();
            pairs.sort_unstable_by_key(|pair| pair.0);
            pairs.into_iter().enumerate().for_each(|(i, pair)| (indices[i], values[i]) = pair);
        }
        indices.is_sorted_by(|a, b| a < b).then_some(())
    }
}

/// The value and the count of the leading digits, of which there must be some.
fn whole_number(text: &[u8]) -> Option<(u64, usize)> {
    let digits = text.iter().take_while(|byte| byte.is_ascii_digit());
    let add = |(value, count): (u64, usize), digit: &u8| {
        (value.saturating_mul(10).saturating_add(u64::from(digit - b'0')), count + 1)
    };
    Some(digits.fold((0, 0), add)).filter(|&(_, count)| count > 0)
}

/// What follows a field, if that is the end of the line or begins with a space.
fn after_space(text: &[u8]) -> Option<&[u8]> {
    text.first().is_none_or(u8::is_ascii_whitespace).then(|| text.trim_ascii_start())
}
