//! The exact path of a few coordinates as a model's residual is taken away, by principal pivoting.
//!
//! Each coordinate is either *free*, and moves within a smooth piece of its penalty, or *held* at a kink or a
//! bound, while its subgradient moves. Where either comes to the end of its range, the two swap roles.

use crate::base::vector::add;
use crate::penalties::Term;

/// A path ends after this many pivots for each coordinate, in case rounding has made it cycle.
const MOST_PIVOTS: usize = 3;

pub struct Coordinate {
    pub term: Term,
    pub x: f64,
    pub subgradient: f64,
    /// Of `x` if it is free, and otherwise of the subgradient.
    pub rate: f64,
    /// Its proximal weight, below which only rounding takes a pivot.
    pub least_pivot: f64,
}

/// Where the path turns: the share of the residual that has gone, and each coordinate's `x` and subgradient.
pub struct Breakpoint {
    pub share: f64,
    pub values: Vec<[f64; 2]>,
}

/// The breakpoints, from the start on. `tableau` is the Hessian, swept on the free coordinates.
pub fn follow(mut tableau: Vec<f64>, coordinates: &[Coordinate]) -> Vec<Breakpoint> {
    let count = coordinates.len();
    let mut values: Vec<[f64; 2]> = coordinates.iter().map(|c| [c.x, c.subgradient]).collect();
    let mut rates: Vec<f64> = coordinates.iter().map(|c| c.rate).collect();
    let mut is_held: Vec<bool> = coordinates.iter().map(|c| !c.term.is_smooth_at(c.x)).collect();
    let range = |(c, &is_held): (&Coordinate, &bool)| {
        if is_held { c.term.subgradients(c.x) } else { c.term.piece(c.x, true) }
    };
    let mut ranges: Vec<(f64, f64)> = coordinates.iter().zip(&is_held).map(range).collect();
    let (mut path, mut share) = (vec![Breakpoint { share: 0.0, values: values.clone() }], 0.0);

    while share < 1.0 && path.len() <= MOST_PIVOTS * count + 1 {
        let end = |j: usize| if rates[j] > 0.0 { ranges[j].1 } else { ranges[j].0 };
        let (mut step, mut first) = (1.0 - share, None);
        for j in (0..count).filter(|&j| rates[j] != 0.0) {
            let reach = ((end(j) - values[j][usize::from(is_held[j])]) / rates[j]).max(0.0);
            if reach < step {
                (step, first) = (reach, Some(j));
            }
        }
        for j in 0..count {
            let moving = &mut values[j][usize::from(is_held[j])];
            *moving = if first == Some(j) {
                end(j)
            } else {
                (*moving + step * rates[j]).clamp(ranges[j].0, ranges[j].1)
            };
        }
        share = if first.is_some() { share + step } else { 1.0 };
        path.push(Breakpoint { share, values: values.clone() });

        let Some(j) = first else { break };
        let (term, x, pivot) = (coordinates[j].term, values[j][0], tableau[j * count + j]);
        if is_held[j] {
            tableau[j * count + j] = pivot.abs().max(coordinates[j].least_pivot);
        } else if pivot >= 0.0 {
            break;
        }
        ranges[j] = if is_held[j] { term.piece(x, rates[j] > 0.0) } else { term.subgradients(x) };
        sweep(&mut tableau, &mut rates, j, is_held[j]);
        is_held[j] ^= true;
    }
    path
}

/// The sweep operator on coordinate `j`, or its reverse. `rates` is one more column of the tableau.
fn sweep(tableau: &mut [f64], rates: &mut [f64], j: usize, is_forward: bool) {
    let count = rates.len();
    let (row, rate) = (tableau[j * count..][..count].to_vec(), rates[j]);
    let (inverse, sign) = (row[j].recip(), if is_forward { 1.0 } else { -1.0 });
    for (other, &entry) in tableau.chunks_mut(count).zip(&row) {
        add(-entry * inverse, &row, other);
        other[j] = sign * entry * inverse;
    }
    tableau[j * count..][..count].iter_mut().zip(&row).for_each(|(new, old)| *new = sign * old * inverse);
    tableau[j * count + j] = -inverse;
    add(-rate * inverse, &row, rates);
    rates[j] = sign * rate * inverse;
}
