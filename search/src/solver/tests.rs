use super::*;
use Operator::*;
use proptest::prelude::*;
use proptest::sample::select;
use sysr_frontend::core::{Arithmetic, FaultKind, NumberType};

fn edgy() -> impl Strategy<Value = u64> {
    let near_power = (0..=64u32, -2..=2i64)
        .prop_map(|(bit, by)| 1u64.checked_shl(bit).unwrap_or(0).wrapping_add_signed(by));
    prop_oneof![near_power, 0..4u64, 0..70u64, any::<u64>()]
}

/// A constant if it has no bits, and else an unknown that a condition gives the value.
fn leaf(terms: &mut Terms, pins: &mut Vec<Term>, bits: u32, value: u64) -> (Term, u64) {
    if bits == 0 {
        return (terms.constant(value), value);
    }
    let (unknown, value) = (terms.unknown(bits), value & u64::MAX >> (64 - bits));
    pins.push(terms.apply_by(Equal, unknown, value));
    (unknown, value)
}

/// Both the circuit and evaluation give the term this value, and no other.
fn is_forced(
    blaster: &mut Blaster,
    terms: &mut Terms,
    pins: &[Term],
    term: Term,
    value: u64,
) -> bool {
    let same = terms.apply_by(Equal, term, value);
    let [right, wrong] = [same, terms.not(same)].map(|last| {
        let conditions = [pins, &[last]].concat();
        blaster.solve(terms, &terms.cone(&conditions), &conditions, Budget::default())
    });
    matches!((right, wrong), (Answer::Possible(model), Answer::Impossible) if model.value(terms, term) == value)
}

fn exactly(op: Arithmetic, ty: NumberType, a: u64, b: u64) -> Result<u64, FaultKind> {
    let [a, b] = [a, b].map(|x| if ty == NumberType::Int { x as i64 as i128 } else { x.into() });
    let exact = match op {
        Arithmetic::Add => a + b,
        Arithmetic::Subtract => a - b,
        Arithmetic::Multiply if ty.is_word() => a.wrapping_mul(b),
        Arithmetic::Multiply => a.saturating_mul(b),
        Arithmetic::Divide => a.checked_div(b).ok_or(FaultKind::DivisionByZero)?,
        _ => a.checked_rem(b).ok_or(FaultKind::DivisionByZero)?,
    };
    match ty {
        NumberType::Nat => u64::try_from(exact).or(Err(FaultKind::Overflow)),
        NumberType::Int => i64::try_from(exact).map(|x| x as u64).or(Err(FaultKind::Overflow)),
        _ => Ok(exact.rem_euclid(1 << ty.bits()) as u64),
    }
}

const OPERATORS: &[Operator] = &[
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    And,
    Or,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
    Equal,
    Less,
    LessSigned,
];

proptest! {
    #![proptest_config(ProptestConfig::with_cases(500))]

    #[test]
    fn terms_mean_what_their_operators_do(
        leaves in prop::collection::vec((select(&[0, 0, 1, 1, 3, 8, 64][..]), edgy()), 1..5),
        steps in prop::collection::vec(
            (prop::option::weighted(0.8, select(OPERATORS)), any::<[usize; 3]>()),
            1..12,
        ),
    ) {
        let (mut terms, mut pins, mut blaster) = (Terms::new(), Vec::new(), Blaster::new());
        let mut made = vec![(Term::TRUE, 1)];
        made.extend(leaves.iter().map(|&(bits, value)| leaf(&mut terms, &mut pins, bits, value)));
        for (operator, picks) in steps {
            let [(a, x), (b, y), (c, z)] = picks.map(|pick| made[pick % made.len()]);
            let (term, value) = match operator {
                Some(operator) => (terms.apply(operator, a, b), operator.on(x, y)),
                None => {
                    let odd = terms.apply_by(And, c, 1);
                    (terms.select(odd, a, b), if z % 2 == 1 { x } else { y })
                }
            };
            prop_assert!(terms.range(term).contains(value));
            prop_assert!(is_forced(&mut blaster, &mut terms, &pins, term, value));
            made.push((term, value));
        }
    }

    #[test]
    fn arithmetic_faults_just_where_the_exact_result_does_not_fit(
        op in select(&[
            Arithmetic::Add,
            Arithmetic::Subtract,
            Arithmetic::Multiply,
            Arithmetic::Divide,
            Arithmetic::Remainder,
        ][..]),
        ty in select(&[NumberType::Nat, NumberType::Int, NumberType::Int, NumberType::U16][..]),
        operands in prop::collection::vec([(any::<bool>(), edgy()), (any::<bool>(), edgy())], 20),
    ) {
        for pair in operands {
            let (mut terms, mut pins) = (Terms::new(), Vec::new());
            let [(a, x), (b, y)] = pair.map(|(known, value)| {
                let bits = if known { 0 } else { ty.bits() };
                leaf(&mut terms, &mut pins, bits, value & u64::MAX >> (64 - ty.bits()))
            });
            let Checked { value, faults } = terms.arithmetic(op, ty, a, b);
            let model = Model::read(&terms, &[a, b], |term| if term == a { x } else { y });
            let fault = faults.iter().find(|fault| model.holds(&terms, fault.1));
            let found = fault.map_or(Ok(model.value(&terms, value)), |fault| Err(fault.0));
            prop_assert_eq!(found, exactly(op, ty, x, y), "{} and {}", x, y);
        }
    }
}

#[test]
fn one_position_holds_one_byte() {
    let (mut terms, mut solver) = (Terms::new(), Solver::built_in());
    let (bytes, i, j) = (terms.unknown_bytes(), terms.unknown(8), terms.unknown(8));
    let [a, b] = [i, j].map(|at| terms.byte(bytes, at));
    let (differ, same_place) = (terms.less(a, b), terms.equal(i, j));
    assert!(matches!(solver.check(&terms, &[differ]), Answer::Possible(_)));
    assert!(matches!(solver.check(&terms, &[differ, same_place]), Answer::Impossible));
}

#[test]
fn the_least_value_is_found() {
    let (mut terms, mut solver) = (Terms::new(), Solver::built_in());
    let (x, floor) = (terms.unknown(64), terms.constant(1 << 40));
    let mut conditions = vec![terms.less(floor, x)];
    let Answer::Possible(model) = solver.check(&terms, &conditions) else { panic!("there is one") };
    let model = solver.minimise(&mut terms, &mut conditions, x, model);
    assert_eq!(model.value(&terms, x), (1 << 40) + 1);
}

#[test]
fn a_search_that_is_cut_short_is_undecided() {
    let (mut terms, mut solver) = (Terms::new(), Solver::built_in());
    let (x, y) = (terms.unknown(31), terms.unknown(31));
    let product = terms.apply(Multiply, x, y);
    let prime = terms.apply_by(Equal, product, (1 << 61) - 1);
    assert!(matches!(solver.check_within(&terms, &[prime], Some(10)), Answer::Undecided(_)));
    solver.deadline = Some(Instant::now());
    assert!(matches!(solver.check(&terms, &[prime]), Answer::Undecided(_)));
}

#[test]
fn evaluation_rules_out_only_what_it_has_exhausted() {
    let mut terms = Terms::new();
    let [x, y, wide] = [8, 8, 40].map(|bits| terms.unknown(bits));
    let product = terms.apply(Multiply, x, y);
    let thrice = terms.apply_by(Multiply, wide, 3);
    let mut try_values = |term, value| {
        let equal = [terms.apply_by(Equal, term, value)];
        guess::try_values(&terms, &terms.cone(&equal), &equal, Budget::default())
    };
    assert!(matches!(try_values(product, 255 * 255), Some(Answer::Possible(_))));
    assert!(matches!(try_values(product, 257), Some(Answer::Impossible)));
    assert!(matches!(try_values(wide, 123_456_789_012), Some(Answer::Possible(_))));
    assert!(try_values(thrice, 3 * 123_456_789_012).is_none());
}
