//! The choice of a response's route, as a pure function of the set's shape, its prices and earlier responses.
//!
//! ```text
//! first-order steps, by products with the columns     until they have cost as much as a Gram matrix would
//! first-order steps on the Gram matrix                until they have cost most of an inverse
//! a second-order solver on the Gram matrix            from then on, and at once in later responses
//! ```
//!
//! The route ends wherever the goal is met.

use crate::base::plan::{Choice, Plan};
use crate::base::settings::{COST, ROUTE};

#[derive(Clone, Copy)]
pub struct Shape {
    /// The set's columns, and their share of all.
    pub columns: usize,
    pub share: f64,
    /// Whether any is sparse or runs along a row-major matrix, and so is slow to read where it lies.
    pub is_gathered: bool,
    /// Whether the penalty is a sum over single coordinates.
    pub is_separable: bool,
}

/// The work of each way to go on. It is `None` for one that would not fit in memory.
#[derive(Clone, Copy)]
pub struct Prices {
    /// A product with the Hessian: by the columns where they lie, and by their compact copy.
    pub in_place: f64,
    pub compact: Option<f64>,
    pub gram: Option<GramPrices>,
}

#[derive(Clone, Copy)]
pub struct GramPrices {
    /// To bring it up to date, and to make it from nothing.
    pub build: f64,
    pub rebuild: f64,
    pub product: f64,
    /// A second-order step with a fresh inverse.
    pub inverse: f64,
}

/// What earlier responses have shown.
#[derive(Clone, Copy, Default)]
pub struct History {
    /// The first-order steps that the last took for each digit of its residual.
    pub steps_per_digit: f64,
    /// Whether such steps have been found too slow.
    pub is_hard: bool,
    /// Those that have been taken in vain since.
    pub wasted_steps: f64,
    /// What the last two second-order responses cost, in such steps. One alone may have had to catch up.
    pub second_order_costs: [f64; 2],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FirstOrder {
    ConjugateGradients,
    Anderson,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SecondOrder {
    ActiveSet,
    SemismoothNewton,
}

#[derive(Clone, Copy, Debug)]
pub struct Route {
    /// Whether products with the columns read a compact copy, and the work of one.
    pub is_compact: bool,
    pub product: f64,
    /// The steps by such products before the Gram matrix is made. Infinite if it never is.
    pub column_steps: f64,
    pub first_order: FirstOrder,
    /// The first-order steps on the Gram matrix, as the number of inverses that would cost as much.
    pub gram_steps: f64,
    pub second_order: Option<SecondOrder>,
}

pub fn choose(shape: Shape, prices: Prices, history: History, plan: &Plan) -> Route {
    let is_better =
        |&work: &f64| plan.allows(Choice::CompactCopy, work < prices.in_place || shape.is_gathered);
    let compact = prices.compact.filter(is_better);
    let product = compact.unwrap_or(prices.in_place);
    let is_hard = plan.allows(Choice::SecondOrder, history.is_hard);
    let column_steps = match (prices.gram, plan.forced(Choice::Gram)) {
        (None, _) | (_, Some(false)) => f64::INFINITY,
        (_, Some(true)) => 0.0,
        _ if is_hard => steps_to_retry(history, plan),
        (Some(gram), None) => steps_before_gram(shape, product, gram, history, plan),
    };
    let first_order = match plan.allows(Choice::Anderson, !shape.is_separable) {
        true => FirstOrder::Anderson,
        false => FirstOrder::ConjugateGradients,
    };
    let (gram_steps, second_order) = match shape.is_separable && plan.allows(Choice::ActiveSet, true) {
        _ if !plan.allows(Choice::SecondOrder, true) => (ROUTE.most_inverses, None),
        true => (ROUTE.inverses_before, Some(SecondOrder::ActiveSet)),
        false => (ROUTE.inverses_before, Some(SecondOrder::SemismoothNewton)),
    };
    let gram_steps = if is_hard { 0.0 } else { gram_steps };
    Route { is_compact: compact.is_some(), product, column_steps, first_order, gram_steps, second_order }
}

/// The steps after which a Gram matrix would have paid for itself, less those that are expected anyway.
fn steps_before_gram(shape: Shape, product: f64, gram: GramPrices, history: History, plan: &Plan) -> f64 {
    let mut steps = gram.build / (product - gram.product).max(f64::EPSILON);
    if plan.allows(Choice::GramForNewton, true) {
        let step = product + COST.coordinate * shape.columns as f64;
        steps = steps.min((gram.build + ROUTE.expected_inverses * gram.inverse) / step);
    }
    let lasting = if plan.allows(Choice::LastingGram, true) { ROUTE.lasting * shape.share } else { 0.0 };
    (steps - history.steps_per_digit.max(ROUTE.least_steps * (1.0 + lasting))).max(0.0)
}

/// As a set grows, inverses get costly faster than products do. So first-order steps get another try whenever
/// a second-order response costs several times all the steps wasted so far. The try may cost as much as that
/// response.
fn steps_to_retry(history: History, plan: &Plan) -> f64 {
    let cost = history.second_order_costs[0].min(history.second_order_costs[1]);
    let is_due = cost > ROUTE.retry_ratio * (history.wasted_steps.max(ROUTE.least_steps));
    if plan.allows(Choice::FirstOrderRetry, is_due) { cost } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHAPE: Shape = Shape { columns: 100, share: 0.0, is_gathered: false, is_separable: true };

    fn route(build: f64, history: History, plan: &Plan) -> Route {
        let gram = GramPrices { build, rebuild: build, product: 1e3, inverse: 1e9 };
        choose(SHAPE, Prices { in_place: 3e4, compact: Some(11e3), gram: Some(gram) }, history, plan)
    }

    #[test]
    fn a_gram_matrix_is_made_once_it_would_have_paid_for_itself() {
        let steps = |build, steps_per_digit| {
            route(build, History { steps_per_digit, ..History::default() }, &Plan::new()).column_steps
        };
        assert_eq!([steps(5e4, 0.0), steps(1e6, 0.0), steps(1e6, 70.0)], [0.0, 92.0, 30.0]);
    }

    #[test]
    fn it_is_made_sooner_if_it_will_last_or_has_a_cheap_inverse() {
        let gram = GramPrices { build: 1e6, rebuild: 1e6, product: 1e3, inverse: 2.5e4 };
        let steps = |choice, is_taken| {
            let prices = Prices { in_place: 9.5e3, compact: None, gram: Some(gram) };
            let plan = Plan::new().forcing(choice, is_taken);
            choose(Shape { share: 1.0, ..SHAPE }, prices, History::default(), &plan).column_steps.round()
        };
        assert_eq!([true, false].map(|is_taken| steps(Choice::LastingGram, is_taken)), [68.0, 92.0]);
        assert_eq!([true, false].map(|is_taken| steps(Choice::GramForNewton, is_taken)), [68.0, 86.0]);
    }

    #[test]
    fn a_hard_problem_skips_first_order_steps_until_they_deserve_another_try() {
        let hard = |costs| History {
            is_hard: true,
            wasted_steps: 20.0,
            second_order_costs: costs,
            steps_per_digit: 0.0,
        };
        let routes =
            [[70.0, 70.0], [70.0, 900.0], [90.0, 900.0]].map(|costs| route(1e6, hard(costs), &Plan::new()));
        assert_eq!(
            routes.map(|route| (route.column_steps, route.gram_steps)),
            [(0.0, 0.0), (0.0, 0.0), (90.0, 0.0)]
        );
    }

    #[test]
    fn nothing_is_forced_that_would_not_fit() {
        let plan = Plan::new().forcing(Choice::Gram, true).forcing(Choice::CompactCopy, true);
        let route =
            choose(SHAPE, Prices { in_place: 1.0, compact: None, gram: None }, History::default(), &plan);
        assert!(!route.is_compact && route.column_steps == f64::INFINITY);
    }
}
