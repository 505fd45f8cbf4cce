//! The facts, by the places in the source that they are about.

use super::describe::Values;
use super::recurrence::Recurrences;
use super::value::Shape;
use super::{Code, Facts, Subject};
use rustc_hash::FxHashSet;
use std::fmt;
use sysr_frontend::Span;
use sysr_frontend::core::{ExprId, ExprKind, LocalId, Pattern, PatternId, Primitive};

/// A function or a definition of the source.
pub struct Function {
    pub name: String,
    pub span: Span,
    pub is_reached: bool,
    pub parameters: Vec<Quantity>,
    pub result: Quantity,
}

pub struct Quantity {
    pub name: String,
    pub values: Values,
    /// If it is made from itself: an equation of which the values are a solution.
    pub recurrence: Option<String>,
}

#[derive(PartialEq)]
pub struct Callee {
    /// `None` for a lambda that is given no name.
    pub name: Option<String>,
    pub span: Span,
    line_and_column: (u32, u32),
}

impl fmt::Display for Callee {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match (&self.name, self.line_and_column) {
            (Some(name), _) => out.write_str(name),
            (None, (line, column)) => write!(out, "fun at {line}:{column}"),
        }
    }
}

/// A function with all the arguments that follow it.
pub struct Call {
    pub span: Span,
    pub callees: Vec<Callee>,
    /// Whether a function from a `var`, an `extern` or a client can be called too.
    pub is_open: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Holds,
    /// No run gets as far as testing it.
    Unreached,
    Undecided,
    /// It is false wherever it is tested, and whether it ever is was not decided.
    FailsIfReached,
}

impl Verdict {
    pub fn is_proof(self) -> bool {
        matches!(self, Self::Holds | Self::Unreached)
    }
}

pub struct Assertion {
    pub id: ExprId,
    pub span: Span,
    pub verdict: Verdict,
}

/// What is known at one place.
pub struct Probe {
    pub span: Span,
    pub is_reached: bool,
    pub quantity: Quantity,
    pub call: Option<Call>,
}

impl Facts<'_> {
    /// Every expression of every body, in the order of the source.
    pub(super) fn exprs(&self) -> Vec<ExprId> {
        let program = self.code.program;
        let (mut all, mut done) = (Vec::from_iter(super::roots(program)), 0);
        while let Some(&id) = all.get(done) {
            program.exprs[id].kind.each_child(|child| all.push(child));
            done += 1;
        }
        all.sort_by_key(|&id| program.exprs[id].span);
        all
    }

    fn source(&self, span: Span) -> &str {
        &self.code.program.sources.file(span.file).text[span.start as usize..span.end as usize]
    }

    pub(super) fn callee(&self, lambda: ExprId) -> Callee {
        let (program, head) = (self.code.program, self.code.lambdas[lambda].head);
        let (name, span) = match self.code.lambdas.named.get(&head) {
            Some(named) => (Some(named.name.clone()), named.span),
            // A constructor or a primitive that is passed as a function is wrapped in a lambda.
            None => {
                let (span, text) =
                    (program.exprs[head].span, self.source(program.exprs[head].span));
                (
                    (!text.contains(char::is_whitespace) && !text.contains("->"))
                        .then(|| text.to_owned()),
                    span,
                )
            }
        };
        let at = program.sources.position(span);
        Callee { name, span, line_and_column: (at.line, at.column) }
    }

    /// The definitions and the local functions whose names are at the wanted places.
    pub fn functions(&self, is_wanted: impl Fn(Span) -> bool) -> Vec<Function> {
        let (program, recurrences) = (self.code.program, Recurrences::of(self));
        let named = self.code.lambdas.named.iter().filter(|(_, named)| is_wanted(named.span));
        let mut functions: Vec<_> = named
            .map(|(&head, named)| {
                let (parameters, body) = program.parameters_and_body(head);
                let result = Quantity {
                    name: "result".to_owned(),
                    values: self.values(Subject::Expr(body)),
                    recurrence: recurrences.of_result(head),
                };
                let parameters = parameters.into_iter().map(|it| self.variable(it, &recurrences));
                let (name, span, is_reached) = (named.name.clone(), named.span, self.reaches(body));
                Function { name, span, is_reached, parameters: parameters.collect(), result }
            })
            .collect();
        functions.sort_by_key(|function| function.span);
        functions
    }

    fn variable(&self, local: LocalId, recurrences: &Recurrences) -> Quantity {
        Quantity {
            name: self.code.program.locals[local].name.clone(),
            values: self.values(Subject::Local(local)),
            recurrence: recurrences.of_parameter(local),
        }
    }

    /// The lambdas that an application can call, and whether it can call others from outside.
    pub(super) fn targets(&self, function: ExprId) -> (Vec<ExprId>, bool) {
        let outline = self.outline(Subject::Expr(function));
        let lambda = |shape| if let Shape::Function(lambda) = shape { Some(lambda) } else { None };
        (outline.shapes().filter_map(lambda).collect(), outline.unknown)
    }

    /// If an application only gives a further argument to one function: the application before it.
    fn continued(&self, id: ExprId) -> Option<ExprId> {
        let Code { program, lambdas, .. } = &self.code;
        let ExprKind::Apply(before, _) = program.exprs[id].kind else { return None };
        let ExprKind::Apply(function, _) = program.exprs[before].kind else { return None };
        let (targets, is_open) = self.targets(before);
        let is_new = targets.iter().any(|&lambda| lambdas[lambda].head == lambda)
            || is_open && !self.targets(function).1;
        (!is_new).then_some(before)
    }

    fn call(&self, whole: ExprId) -> Option<Call> {
        let program = self.code.program;
        let first = std::iter::successors(Some(whole), |&id| self.continued(id)).last()?;
        let ExprKind::Apply(function, _) = program.exprs[first].kind else { return None };
        let (lambdas, is_open) = self.targets(function);
        let mut callees: Vec<_> = lambdas.into_iter().map(|lambda| self.callee(lambda)).collect();
        callees.sort_by_key(|callee| callee.span);
        callees.dedup();
        Some(Call { span: program.exprs[whole].span, callees, is_open })
    }

    /// Those that a run may reach.
    pub fn calls(&self, is_wanted: impl Fn(Span) -> bool) -> Vec<Call> {
        let mut exprs = self.exprs();
        exprs.retain(|&id| self.reaches(id) && is_wanted(self.code.program.exprs[id].span));
        let partial: FxHashSet<_> = exprs.iter().filter_map(|&id| self.continued(id)).collect();
        exprs
            .into_iter()
            .filter(|id| !partial.contains(id))
            .filter_map(|id| self.call(id))
            .collect()
    }

    /// The arms that no run takes, of the branches that some may come to.
    pub fn never_taken(&self, is_wanted: impl Fn(Span) -> bool) -> Vec<Span> {
        let (program, mut found) = (self.code.program, Vec::new());
        for expr in self.exprs().into_iter().map(|id| &program.exprs[id]) {
            let (ExprKind::If { condition: tested, .. } | ExprKind::Match { subject: tested, .. }) =
                expr.kind
            else {
                continue;
            };
            if is_wanted(expr.span) && !self.outline(Subject::Expr(tested)).is_empty() {
                // One arm of `&&` and `||` is not written, and has the span of the whole.
                expr.kind.each_child(|arm| {
                    let span = program.exprs[arm].span;
                    found.extend((!self.reaches(arm) && span != expr.span).then_some(span));
                });
            }
        }
        found.sort();
        found
    }

    /// Those at the wanted places, and any others that a run may reach.
    pub fn assertions(&self, is_wanted: impl Fn(Span) -> bool) -> Vec<Assertion> {
        let assertion = |id: ExprId| {
            let expr = &self.code.program.exprs[id];
            let ExprKind::Primitive(Primitive::Assert, operands) = &expr.kind else { return None };
            let truths = self.outline(Subject::Expr(operands[0]));
            let verdict = match (truths.may_be(true), truths.may_be(false)) {
                (true, false) => Verdict::Holds,
                (false, false) => Verdict::Unreached,
                (true, true) => Verdict::Undecided,
                (false, true) => Verdict::FailsIfReached,
            };
            (is_wanted(expr.span) || self.reaches(id)).then_some(Assertion {
                id,
                span: expr.span,
                verdict,
            })
        };
        self.exprs().into_iter().filter_map(assertion).collect()
    }

    /// The smallest expression around a place, or the variable that is bound there. At a function
    /// that is being applied, it is the whole call.
    pub fn probe(&self, place: Span) -> Option<Probe> {
        let (program, exprs) = (self.code.program, self.exprs());
        let covers =
            |span: Span| span.file == place.file && (span.start..span.end).contains(&place.start);
        let size = |id: &ExprId| program.exprs[*id].span.end - program.exprs[*id].span.start;
        let recurrences = Recurrences::of(self);
        let around = exprs.iter().copied().filter(|&id| covers(program.exprs[id].span));
        let mut around: Vec<_> = around.collect();
        around.sort_by_key(size);

        let word = self.word_at(place);
        let is_bound_here = |local: &LocalId| program.locals[*local].name == self.source(word);
        let mut named = self.code.lambdas.named.iter();
        let header = named
            .clone()
            .filter(|(_, it)| it.span.file == place.file && it.span.start <= place.start);
        let header = header.max_by_key(|(_, named)| named.span).map(|(&head, _)| head);
        let header = header.filter(|&head| {
            let body = program.parameters_and_body(head).1;
            place.start < program.exprs[body].span.start
        });
        let binders =
            header.iter().chain(around.iter().take_while(|it| size(it) == size(&around[0])));
        let bound = binders.flat_map(|&id| self.bound_by(id, place)).find(is_bound_here);
        if let Some(local) = bound {
            let is_reached = !self.outline(Subject::Local(local)).is_empty();
            let quantity = self.variable(local, &recurrences);
            return Some(Probe { span: word, is_reached, quantity, call: None });
        }
        if let Some((&head, _)) = named.find(|(_, it)| it.span == word) {
            let body = program.parameters_and_body(head).1;
            let (values, recurrence) =
                (self.values(Subject::Expr(body)), recurrences.of_result(head));
            let quantity = Quantity { name: "result".to_owned(), values, recurrence };
            return Some(Probe {
                span: word,
                is_reached: self.reaches(body),
                quantity,
                call: None,
            });
        }

        let mut id = *around.first()?;
        let applies = |call: ExprId, id: ExprId| match program.exprs[id].kind {
            ExprKind::Apply(..) => self.continued(call) == Some(id),
            _ => matches!(program.exprs[call].kind, ExprKind::Apply(it, _) if it == id),
        };
        while let Some(&call) = around.iter().find(|&&call| applies(call, id)) {
            id = call;
        }
        let span = program.exprs[id].span;
        let (call, recurrence) = match program.exprs[id].kind {
            ExprKind::Apply(..) => (self.call(id), recurrences.of_call(id)),
            ExprKind::Local(local) => (None, recurrences.of_parameter(local)),
            _ => (None, None),
        };
        let quantity = Quantity {
            name: "value".to_owned(),
            values: self.values(Subject::Expr(id)),
            recurrence,
        };
        Some(Probe { span, is_reached: self.reaches(id), quantity, call })
    }

    fn word_at(&self, place: Span) -> Span {
        let text = &self.code.program.sources.file(place.file).text;
        let is_in_word = |letter: char| letter.is_alphanumeric() || "_'".contains(letter);
        let (before, after) = text.split_at(place.start as usize);
        let end = text.len() - after.trim_start_matches(is_in_word).len();
        Span { start: before.trim_end_matches(is_in_word).len() as u32, end: end as u32, ..place }
    }

    /// The variables that an expression binds next after a place in it.
    fn bound_by(&self, id: ExprId, place: Span) -> Vec<LocalId> {
        let program = self.code.program;
        let mut pending: Vec<PatternId> = match &program.exprs[id].kind {
            ExprKind::Lambda(..) => return program.parameters_and_body(id).0,
            ExprKind::Let { pattern, .. } => vec![*pattern],
            ExprKind::Match { arms, .. } => {
                let next = arms.iter().find(|arm| program.exprs[arm.body].span.start > place.start);
                next.map_or(Vec::new(), |arm| arm.patterns.clone())
            }
            _ => Vec::new(),
        };
        let mut bound = Vec::new();
        while let Some(pattern) = pending.pop() {
            match &program.patterns[pattern] {
                Pattern::Bind(local) => bound.push(*local),
                Pattern::Suc(inner) => pending.push(*inner),
                Pattern::Tuple(parts) | Pattern::Construct(_, parts) => pending.extend(parts),
                _ => {}
            }
        }
        bound
    }
}
