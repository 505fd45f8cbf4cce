//! The equations that a recursive function's parameters and result satisfy, simplified for reading.
//!
//! Each is a list of cases under their path conditions, over all stacks. A recursive call is a stub,
//! written as the function's name. Any other unnamed call is replaced by its values, constants are folded
//! and gathered, a part of a datum built on the spot is that part, and a case that no run takes goes.

use super::describe::{enclosed, scalar};
use super::scalars::{Scalars, Sort};
use super::terms::{Term, TermId};
use super::value::Shape;
use super::{Code, Facts, Subject};
use rustc_hash::FxHashMap;
use sysr_frontend::core::{
    Arithmetic, BufOp, ExprId, ExprKind, GroupId, LocalId, Primitive, VecOp,
};

/// An equation is written with this many cases,
const MAX_CASES: usize = 12;
/// a case with this many conditions,
const MAX_CONDITIONS: usize = 6;
/// and a term this deep.
const MAX_DEPTH: u32 = 6;

#[derive(Clone)]
struct Case {
    text: String,
    conditions: Vec<String>,
    is_recursive: bool,
}

pub(super) struct Recurrences<'a> {
    facts: &'a Facts<'a>,
    /// By a function's outermost lambda.
    results: FxHashMap<ExprId, Vec<Case>>,
    parameters: FxHashMap<LocalId, Vec<Case>>,
    /// Where the walk is.
    function: Option<ExprId>,
    groups: Vec<GroupId>,
    conditions: Vec<(TermId, bool)>,
    /// Whether the term that is being written has a stub, and whether it has a variable.
    has_stub: bool,
    has_variable: bool,
}

/// A term with its constants gathered: `rest + constant`.
struct Sum {
    rest: Option<String>,
    constant: i128,
}

impl<'a> Recurrences<'a> {
    pub(super) fn of(facts: &'a Facts) -> Self {
        let (results, parameters, function, groups, conditions, has_stub, has_variable) =
            Default::default();
        let mut this = Self {
            facts,
            results,
            parameters,
            function,
            groups,
            conditions,
            has_stub,
            has_variable,
        };
        if !facts.solutions.is_empty() {
            super::roots(facts.code.program).for_each(|root| this.function(root));
        }
        this
    }

    pub(super) fn of_result(&self, head: ExprId) -> Option<String> {
        equation(&self.facts.code.lambdas.named.get(&head)?.name, self.results.get(&head)?)
    }

    pub(super) fn of_parameter(&self, local: LocalId) -> Option<String> {
        equation(&self.facts.code.program.locals[local].name, self.parameters.get(&local)?)
    }

    pub(super) fn of_call(&self, call: ExprId) -> Option<String> {
        self.of_result(self.sole_callee(call)?)
    }

    /// The one function that a call can be of, if this gives it its last argument.
    fn sole_callee(&self, call: ExprId) -> Option<ExprId> {
        let Code { program, lambdas, .. } = &self.facts.code;
        let ExprKind::Apply(function, _) = program.exprs[call].kind else { return None };
        let (targets, is_open) = self.facts.targets(function);
        let [lambda] = targets[..] else { return None };
        let is_partial = matches!(program.exprs[lambdas[lambda].body].kind, ExprKind::Lambda(..));
        (!is_open && !is_partial).then_some(lambdas[lambda].head)
    }

    fn group_of(&self, head: ExprId) -> Option<GroupId> {
        self.facts.code.lambdas.named.get(&head)?.group
    }

    fn function(&mut self, head: ExprId) {
        let (group, depth) = (self.group_of(head), self.groups.len());
        if group.is_some() && self.facts.escapes(head) {
            for local in self.facts.code.program.parameters_and_body(head).0 {
                self.parameters.entry(local).or_default().push(from_outside("anything".to_owned()));
            }
        }
        self.groups.extend(group);
        let outer = (self.function.replace(head), std::mem::take(&mut self.conditions));
        self.walk(self.facts.code.program.parameters_and_body(head).1, group.is_some());
        (self.function, self.conditions) = outer;
        self.groups.truncate(depth);
    }

    /// With `is_result`, the expression's value is that of a recursive function.
    fn walk(&mut self, id: ExprId, is_result: bool) {
        let (facts, depth) = (self.facts, self.conditions.len());
        let (program, terms) = (facts.code.program, &facts.code.terms);
        let kind = &program.exprs[id].kind;
        match kind {
            ExprKind::Lambda(..) => return self.function(id),
            _ if !facts.reaches(id) => return,
            ExprKind::Let { value, body, .. } | ExprKind::LetRec { value, body, .. } => {
                self.walk(*value, false);
                return self.walk(*body, is_result);
            }
            ExprKind::If { condition, then, otherwise } => {
                self.walk(*condition, false);
                for (truth, arm) in [(true, *then), (false, *otherwise)] {
                    self.conditions.push((terms.of_expr(*condition), truth));
                    self.walk(arm, is_result);
                    self.conditions.truncate(depth);
                }
                return;
            }
            ExprKind::Match { subject, arms } => {
                self.walk(*subject, false);
                for arm in arms {
                    let (test, earlier) = (terms.test(arm.patterns[0]), self.conditions.clone());
                    // An arm's own test says enough, where it has one.
                    if arm.patterns.len() == 1 && !matches!(terms[test], Term::Scalar(..)) {
                        self.conditions.truncate(depth);
                        self.conditions.push((test, true));
                    }
                    self.walk(arm.body, is_result);
                    self.conditions = earlier;
                    self.conditions.extend(arm.patterns.iter().map(|&it| (terms.test(it), false)));
                }
                return self.conditions.truncate(depth);
            }
            _ => kind.each_child(|child| self.walk(child, false)),
        }
        if let ExprKind::Apply(function, argument) = *kind {
            self.pass(function, argument);
        }
        if is_result && !facts.outline(Subject::Expr(id)).is_empty() {
            let case = self.case(terms.of_expr(id), false);
            self.results.entry(self.function.expect("it is in one")).or_default().push(case);
        }
    }

    fn pass(&mut self, function: ExprId, argument: ExprId) {
        let facts = self.facts;
        for lambda in facts.targets(function).0.into_iter().map(|it| &facts.code.lambdas[it]) {
            let Some(group) = self.group_of(lambda.head) else { continue };
            let term = facts.code.terms.of_expr(argument);
            let case = match self.groups.contains(&group) {
                _ if term == facts.code.terms.of_local(lambda.parameter) => continue,
                true => self.case(term, true),
                false => from_outside(facts.values(Subject::Expr(argument)).text),
            };
            self.parameters.entry(lambda.parameter).or_default().push(case);
        }
    }

    /// In an argument, a variable is a stub for what the call before was given.
    fn case(&mut self, term: TermId, is_argument: bool) -> Case {
        (self.has_stub, self.has_variable) = (false, false);
        let text = self.text(term, MAX_DEPTH);
        let is_recursive = self.has_stub || is_argument && self.has_variable;
        let latest =
            self.conditions[self.conditions.len().saturating_sub(MAX_CONDITIONS)..].to_vec();
        let conditions =
            latest.into_iter().map(|(term, truth)| self.condition(term, truth, MAX_DEPTH));
        Case { text, conditions: conditions.collect(), is_recursive }
    }

    fn condition(&mut self, id: TermId, truth: bool, depth: u32) -> String {
        let (facts, inner) = (self.facts, depth.saturating_sub(1));
        let terms = &facts.code.terms;
        let is_constant = |id| matches!(terms[id], Term::Scalar(..));
        let (operators, a, b) = match terms[id] {
            _ if depth == 0 => return "...".to_owned(),
            Term::Operation(Primitive::Not, ref of) => return self.condition(of[0], !truth, depth),
            Term::Operation(Primitive::Equal, ref of) => (["!=", "=="], of[0], of[1]),
            Term::Operation(Primitive::Order(..), ref of) if is_constant(of[0]) => {
                (["<=", ">"], of[1], of[0])
            }
            Term::Operation(Primitive::Order(..), ref of) => ([">=", "<"], of[0], of[1]),
            Term::Is(whole, constructor) => {
                let shape = Shape::Data(constructor);
                let pattern = facts.written(shape, &vec!["_".to_owned(); facts.code.arity(shape)]);
                return format!(
                    "{} is {}{pattern}",
                    self.text(whole, inner),
                    if truth { "" } else { "not " }
                );
            }
            Term::Choice([test, then, otherwise])
                if is_constant(then) != is_constant(otherwise) =>
            {
                let (decided, rest) =
                    if is_constant(then) { (then, otherwise) } else { (otherwise, then) };
                let is_either = (terms[decided] == Term::Scalar(Sort::Bool, 1)) == truth;
                let first = self.condition(test, is_constant(then) == is_either, inner);
                let rest = self.condition(rest, truth, inner);
                return if is_either {
                    format!("({first} || {rest})")
                } else {
                    format!("{first} && {rest}")
                };
            }
            _ if truth => return self.text(id, inner),
            _ => return format!("!{}", enclosed(&self.text(id, inner))),
        };
        format!("{} {} {}", self.text(a, inner), operators[usize::from(truth)], self.text(b, inner))
    }

    fn text(&mut self, id: TermId, depth: u32) -> String {
        let (facts, inner) = (self.facts, depth.saturating_sub(1));
        let (program, terms) = (facts.code.program, &facts.code.terms);
        let name = terms.names.get(&id).map(|&local| program.locals[local].name.clone());
        match terms[id] {
            _ if let Some(constant) = self.constant(id, depth) => {
                scalar(constant.sort, constant.bounds().0)
            }
            Term::Bare(shape) => facts.written(shape, &[]),
            Term::Setting(global) => program.globals[global].name.clone(),
            Term::Variable(_) | Term::Part(..) if let Some(name) = name => {
                self.has_variable = true;
                name
            }
            _ if depth == 0 => "...".to_owned(),
            Term::Opaque(expr) => self.opaque(expr, inner),
            Term::Part(whole, shape, index) => {
                let names = match shape {
                    Shape::Data(it) => {
                        program.data[program.constructors[it].data].field_names.as_ref()
                    }
                    _ => None,
                };
                let field = names.map_or(index.to_string(), |names| names[index].clone());
                format!("{}.{field}", enclosed(&self.text(whole, inner)))
            }
            Term::Operation(Primitive::Not | Primitive::Equal | Primitive::Order(..), _)
            | Term::Is(..) => self.condition(id, true, depth),
            Term::Operation(
                Primitive::Arithmetic(Arithmetic::Add | Arithmetic::Subtract, _),
                _,
            ) => match self.sum(id, depth) {
                Sum { rest: None, constant } => constant.to_string(),
                Sum { rest: Some(rest), constant: 0 } => rest,
                Sum { rest: Some(rest), constant: constant @ 1.. } => {
                    format!("{rest} + {constant}")
                }
                Sum { rest: Some(rest), constant } => format!("{rest} - {}", -constant),
            },
            Term::Operation(primitive, ref of) => {
                let of: Vec<_> = of.iter().map(|&it| enclosed(&self.text(it, inner))).collect();
                operation(primitive, &of)
            }
            Term::Choice([test, then, otherwise]) => {
                let (test, then) = (self.condition(test, true, inner), self.text(then, inner));
                format!("(if {test} then {then} else {})", self.text(otherwise, inner))
            }
            Term::Scalar(..) | Term::Variable(_) => "_".to_owned(),
        }
    }

    fn opaque(&mut self, id: ExprId, depth: u32) -> String {
        let facts = self.facts;
        let (program, terms) = (facts.code.program, &facts.code.terms);
        let is_in_group = |head| self.group_of(head).is_some_and(|it| self.groups.contains(&it));
        let (shape, parts) = match program.exprs[id].kind {
            ExprKind::Tuple(ref parts) => (Shape::Tuple(parts.len() as u32), parts),
            ExprKind::Construct(constructor, ref parts) => (Shape::Data(constructor), parts),
            _ if let Some(head) = self.sole_callee(id).filter(|&head| is_in_group(head)) => {
                self.has_stub = true;
                return facts.callee(head).to_string();
            }
            _ if let Some(&local) = terms.names.get(&terms.of_expr(id)) => {
                self.has_variable = true;
                return program.locals[local].name.clone();
            }
            _ => return enclosed(&facts.values(Subject::Expr(id)).text),
        };
        let parts: Vec<_> = parts.iter().map(|&it| self.text(terms.of_expr(it), depth)).collect();
        facts.written(shape, &parts)
    }

    /// If it has one value in all runs.
    fn constant(&self, id: TermId, depth: u32) -> Option<Scalars> {
        let of = |subject| self.facts.outline(subject).only_scalars().cloned();
        let values = match self.facts.code.terms[id] {
            Term::Scalar(sort, value) => Scalars::exactly(sort, value),
            Term::Variable(local) => of(Subject::Local(local))?,
            Term::Opaque(expr) => of(Subject::Expr(expr))?,
            Term::Operation(Primitive::Arithmetic(operator, _), ref operands) => {
                let operand = |at: usize| self.constant(operands[at], depth.checked_sub(1)?);
                operand(0)?.arithmetic(operator, &operand(1)?)?
            }
            _ => return None,
        };
        (values.constant().is_some() && !values.sort.is_length()).then_some(values)
    }

    fn sum(&mut self, id: TermId, depth: u32) -> Sum {
        use Arithmetic::{Add, Subtract};
        let facts = self.facts;
        if let Some(constant) = self.constant(id, depth) {
            return Sum { rest: None, constant: constant.bounds().0 };
        }
        match facts.code.terms[id] {
            Term::Operation(Primitive::Arithmetic(operator @ (Add | Subtract), _), ref of)
                if depth > 0 =>
            {
                let (a, b) = (self.sum(of[0], depth - 1), self.sum(of[1], depth - 1));
                let constant = a.constant + if operator == Add { b.constant } else { -b.constant };
                match (a.rest, b.rest, operator) {
                    (rest, None, _) | (None, rest, Add) => Sum { rest, constant },
                    (Some(a), Some(b), Add) => Sum { rest: Some(format!("{a} + {b}")), constant },
                    (Some(a), Some(b), _) => {
                        Sum { rest: Some(format!("{a} - {}", enclosed(&b))), constant }
                    }
                    (None, Some(b), _) => {
                        Sum { rest: Some(format!("{constant} - {}", enclosed(&b))), constant: 0 }
                    }
                }
            }
            _ => Sum { rest: Some(enclosed(&self.text(id, depth))), constant: 0 },
        }
    }
}

fn from_outside(text: String) -> Case {
    Case { text, conditions: Vec::new(), is_recursive: false }
}

fn operation(primitive: Primitive, operands: &[String]) -> String {
    let named = |name: &str| format!("{name} {}", operands.join(" "));
    match primitive {
        Primitive::Arithmetic(operator, _) => operands.join(match operator {
            Arithmetic::Add => " + ",
            Arithmetic::Subtract => " - ",
            Arithmetic::Multiply => " * ",
            Arithmetic::Divide => " / ",
            Arithmetic::Remainder => " % ",
            Arithmetic::And => " & ",
            Arithmetic::Or => " | ",
            Arithmetic::Xor => " ^ ",
            Arithmetic::ShiftLeft => " << ",
            Arithmetic::ShiftRight => " >> ",
        }),
        Primitive::Negate(_) => format!("-{}", operands[0]),
        Primitive::Complement(_) => format!("~{}", operands[0]),
        Primitive::Convert { to, .. } => format!("{} as {}", operands[0], to.name()),
        Primitive::PacketLen => named("Packet.len"),
        Primitive::PacketHas => named("Packet.has"),
        Primitive::PacketOffloaded => named("Packet.is_offloaded"),
        Primitive::StrLen => named("Str.len"),
        Primitive::StrByte => named("Str.byte"),
        Primitive::Buf(BufOp::Empty(_)) => "Buf.empty".to_owned(),
        Primitive::Buf(BufOp::Len) => named("Buf.len"),
        Primitive::Buf(BufOp::Byte) => named("Buf.byte"),
        Primitive::Buf(BufOp::Push(_)) => named("Buf.push"),
        Primitive::Buf(BufOp::Append(_)) => named("Buf.append"),
        Primitive::Buf(BufOp::Sub(_)) => named("Buf.sub"),
        Primitive::Buf(BufOp::OfStr(_)) => named("Buf.of_str"),
        Primitive::Buf(BufOp::AsPacket) => named("Packet.of_buf"),
        Primitive::Vec(VecOp::Len) => named("Vec.len"),
        Primitive::Vec(VecOp::Get) => named("Vec.get"),
        Primitive::RegexStep(_) => named("Regex.step"),
        _ => named("Str.matches"),
    }
}

/// `None` unless a case is recursive.
fn equation(name: &str, cases: &[Case]) -> Option<String> {
    cases.iter().any(|case| case.is_recursive).then_some(())?;
    let mut cases = cases.to_vec();
    cases.sort_by_key(|case| case.is_recursive);
    let mut written = Vec::new();
    for Case { text, conditions, .. } in cases {
        let is_plain = conditions.is_empty();
        let case = if is_plain { text } else { format!("{text} when {}", conditions.join(" && ")) };
        if written.len() == MAX_CASES {
            written.push("...".to_owned());
            break;
        } else if !written.contains(&case) {
            written.push(case);
        }
    }
    Some(format!("{name} = {}", written.join(" | ")))
}
