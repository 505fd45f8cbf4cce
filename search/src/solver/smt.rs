//! Questions in SMT-LIB, for a solver in another process.

use super::term::{Bytes, Node, Operator, Term, Terms};
use super::{Answer, Budget, Model};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::io;
use std::time::{Duration, Instant};
use sysr_analysis::SmtProcess;

/// The time for a brief effort.
const BRIEF_SECONDS: u64 = 1;

pub(super) fn check(
    process: &mut dyn SmtProcess,
    terms: &Terms,
    conditions: &[Term],
    budget: Budget,
) -> io::Result<Answer> {
    let cone = terms.cone(conditions);
    let left = budget.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
    let effort = budget.conflicts.map(|_| Duration::from_secs(BRIEF_SECONDS * budget.multiple()));
    let time = left.into_iter().chain(effort).min();
    let milliseconds = time.unwrap_or(Duration::MAX).as_millis().clamp(1, u32::MAX.into());
    let question = script(terms, &cone, conditions);
    match process.ask(&format!("(reset)(set-option :timeout {milliseconds}){question}"))?.trim() {
        "sat" => {}
        "unsat" => return Ok(Answer::Impossible),
        "unknown" => return Ok(Answer::out_of_time()),
        other => return Err(unexpected(other)),
    }
    let mut wanted = Vec::new();
    for &term in &cone {
        if let node @ (Node::Unknown | Node::Byte(..)) = terms.node(term) {
            wanted.extend(node.operands().chain([term]));
        }
    }
    let names: String = wanted.iter().map(|term| format!(" {term}")).collect();
    let reply = process.ask(&format!("(get-value ({names}))"))?;
    let numbers = reply.split("#x").skip(1);
    let numbers = numbers.filter_map(|rest| u64::from_str_radix(rest.get(..16)?, 16).ok());
    let numbers: Vec<_> = numbers.collect();
    if numbers.len() != wanted.len() {
        return Err(unexpected(&reply));
    }
    let values: FxHashMap<_, _> = wanted.into_iter().zip(numbers).collect();
    Ok(Answer::Possible(Model::read(terms, &cone, |term| values[&term])))
}

fn unexpected(reply: &str) -> io::Error {
    io::Error::other(format!("it answered `{}`", reply.lines().next().unwrap_or_default()))
}

fn number(value: u64) -> String {
    format!("#x{value:016x}")
}

/// It relies on no range but an unknown's, so that it is a check on the built-in solver's use of them.
fn script(terms: &Terms, cone: &[Term], conditions: &[Term]) -> String {
    let (mut arrays, mut body, zero) = (BTreeSet::new(), String::new(), number(0));
    for &term in cone {
        body += &format!("(declare-const {term} (_ BitVec 64))");
        let meaning = match terms.node(term) {
            Node::Constant(value) => number(value),
            Node::Unknown => format!("(bvand {term} {})", number(terms.range(term).bits())),
            Node::Byte(Bytes(array), at) => {
                arrays.insert(array);
                format!("((_ zero_extend 56) (bytes{array} {at}))")
            }
            Node::Apply(operator, a, b) => application(operator, a, b),
            Node::Select(condition, a, b) => format!("(ite (= {condition} {zero}) {b} {a})"),
        };
        body += &format!("(assert (= {term} {meaning}))\n");
    }
    let mut script =
        format!("(set-logic {})\n", if arrays.is_empty() { "QF_BV" } else { "QF_UFBV" });
    for array in arrays {
        script += &format!("(declare-fun bytes{array} ((_ BitVec 64)) (_ BitVec 8))\n");
    }
    script += &body;
    script.extend(conditions.iter().map(|term| format!("(assert (distinct {term} {zero}))\n")));
    script + "(check-sat)"
}

fn application(operator: Operator, a: Term, b: Term) -> String {
    let plain = |name| format!("({name} {a} {b})");
    let shift = |name| format!("({name} {a} (bvand {b} {}))", number(63));
    let test = |name| format!("(ite ({name} {a} {b}) {} {})", number(1), number(0));
    match operator {
        Operator::Add => plain("bvadd"),
        Operator::Subtract => plain("bvsub"),
        Operator::Multiply => plain("bvmul"),
        Operator::Divide => format!("(ite (= {b} {}) {b} {})", number(0), plain("bvudiv")),
        Operator::Remainder => plain("bvurem"),
        Operator::And => plain("bvand"),
        Operator::Or => plain("bvor"),
        Operator::Xor => plain("bvxor"),
        Operator::ShiftLeft => shift("bvshl"),
        Operator::ShiftRight => shift("bvlshr"),
        Operator::ShiftRightSigned => shift("bvashr"),
        Operator::Equal => test("="),
        Operator::Less => test("bvult"),
        Operator::LessSigned => test("bvslt"),
    }
}
