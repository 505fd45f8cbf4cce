//! The layout of expressions. The parts of one are marked first, since it may ask about them.

use super::layout::{Break, Layout, STEP, gap, token};
use crate::syntax::Token;
use crate::syntax::ast::{Arm, Expr, ExprKind, Infix, Name, Pattern, PatternKind, Statement};
use std::ops::Range;

/// A `match` with more arms than this takes a line for each.
const ARMS_ON_A_LINE: usize = 3;

pub(super) fn is_compound(expr: &Expr) -> bool {
    matches!(expr.kind, ExprKind::Block(..) | ExprKind::If(..) | ExprKind::Match(..))
}

impl Layout<'_> {
    pub(super) fn expr(&mut self, expr: &Expr) {
        let whole = self.tokens.of(expr.span);
        match &expr.kind {
            ExprKind::Literal(_)
            | ExprKind::Name(_)
            | ExprKind::Fueled(..)
            | ExprKind::Suc
            | ExprKind::Error => {}
            ExprKind::Parenthesised(inner) => self.parenthesised(whole, inner),
            ExprKind::Annotated(inner, _)
            | ExprKind::Field(inner, _)
            | ExprKind::Prefix(_, inner)
            | ExprKind::Convert(inner, _) => self.expr(inner),
            ExprKind::Tuple(items) | ExprKind::List(items) => {
                items.iter().for_each(|item| self.expr(item));
            }
            ExprKind::Record(_, fields) => self.fields(fields),
            ExprKind::Update(record, fields) => self.update(whole, record, fields),
            ExprKind::Apply(function, arguments) => self.application(function, arguments),
            ExprKind::Infix(operator, ..) => self.operators(expr, *operator),
            ExprKind::Assign(_, value) => _ = self.clause(whole.start, value),
            ExprKind::Lambda(parameters, body) => self.lambda(whole, parameters, body),
            ExprKind::If(..) => self.conditional(expr),
            ExprKind::Match(subject, arms) => self.matching(whole, subject, arms),
            ExprKind::Block(statements, last) => self.block(whole, statements, last),
        }
    }

    pub(super) fn indented(&mut self, expr: &Expr) {
        self.expr(expr);
        let place = self.tokens.of(expr.span);
        self.indent(token(place.start)..gap(place.end), STEP);
    }

    /// Whether it is a bracket that is sure to close on a line of its own.
    pub(super) fn is_open_bracket(&self, expr: &Expr) -> bool {
        let place = self.tokens.of(expr.span);
        let closer_breaks = self.joints[place.end - 1].breaks != Break::Never;
        match &expr.kind {
            ExprKind::Parenthesised(inner) if !closer_breaks => self.is_open_bracket(inner),
            ExprKind::Parenthesised(_)
            | ExprKind::Tuple(_)
            | ExprKind::List(_)
            | ExprKind::Record(..)
            | ExprKind::Update(..) => closer_breaks && self.is_tall(&place),
            _ => false,
        }
    }

    fn parenthesised(&mut self, whole: Range<usize>, inner: &Expr) {
        match inner.kind {
            _ if is_compound(inner) => {
                self.expr(inner);
                self.enclose(whole.clone(), &[whole.start + 1]);
            }
            ExprKind::Infix(..) => self.indented(inner),
            _ => self.expr(inner),
        }
    }

    fn fields(&mut self, fields: &[(Name, Expr)]) {
        // A field that stands alone is its own value.
        for (name, value) in fields.iter().filter(|(name, value)| name.span != value.span) {
            self.clause(self.tokens.of(name.span).start, value);
        }
    }

    fn update(&mut self, whole: Range<usize>, record: &Expr, fields: &[(Name, Expr)]) {
        self.expr(record);
        self.fields(fields);
        // The braces are marked already, as if `r with a = 1` were their first item.
        let first = self.tokens.of(record.span).end + 1;
        match self.joints[whole.start + 1].breaks {
            Break::Always => self.must_break(first),
            _ => self.may_break(first),
        }
    }

    /// Arguments fill lines. A last one of several lines opens on the line of the call.
    fn application(&mut self, function: &Expr, arguments: &[Expr]) {
        self.expr(function);
        let mut before = self.tokens.of(function.span);
        let start = before.start;
        for (number, argument) in (1..).zip(arguments) {
            self.expr(argument);
            let place = self.tokens.of(argument.span);
            let is_tall =
                self.is_open_bracket(argument) || argument.is_lambda() && self.is_tall(&place);
            if number == arguments.len() && is_tall && !self.is_tall(&(start..place.start + 1)) {
                return;
            }
            self.indent(gap(place.start)..gap(place.end), STEP);
            match self.is_tall(&before) {
                true => self.must_break(place.start),
                false => self.fill(place.clone()),
            }
            before = place;
        }
    }

    /// A run of operators of one precedence. A line breaks before an operator.
    fn operators(&mut self, expr: &Expr, operator: Infix) {
        let whole = self.tokens.of(expr.span);
        let mut parts = Vec::new();
        for operand in self.operands(expr) {
            match operand.kind {
                ExprKind::Infix(..) => self.indented(operand),
                _ => self.expr(operand),
            }
            let place = self.tokens.of(operand.span);
            parts.extend((place.start > whole.start).then(|| place.start - 1..place.end));
        }
        if let Infix::Pipe | Infix::Or | Infix::And = operator {
            let gaps: Vec<_> = parts.iter().map(|part| part.start).collect();
            self.break_together(whole, &gaps, false);
        } else {
            parts.into_iter().for_each(|part| self.fill(part));
        }
    }

    fn operands<'e>(&self, expr: &'e Expr) -> Vec<&'e Expr> {
        let (mut operands, mut pending, mut first) = (Vec::new(), vec![expr], None);
        while let Some(next) = pending.pop() {
            if let ExprKind::Infix(_, left, right) = &next.kind {
                let symbol = self.tokens[self.tokens.of(left.span).end].token;
                if symbol.binds_like(*first.get_or_insert(symbol)) {
                    pending.extend([&**right, left]);
                    continue;
                }
            }
            operands.push(next);
        }
        operands
    }

    fn lambda(&mut self, whole: Range<usize>, parameters: &[Pattern], body: &Expr) {
        self.signature(&parameters[1..], None);
        let place = self.tokens.of(body.span);
        // Only a body that starts a line lets a last argument open on the line of its call.
        if !self.clause(whole.start, body) && place.len() > 1 && self.was_broken(&[place.start]) {
            self.must_break(place.start);
        }
    }

    /// A chain of `else if` is one construct, with a line for each `else`.
    fn conditional(&mut self, expr: &Expr) {
        let whole = self.tokens.of(expr.span);
        let (mut rest, mut start, mut gaps) = (expr, whole.start, Vec::new());
        while let ExprKind::If(condition, then, otherwise) = &rest.kind {
            self.between_keywords(condition);
            let hangs = self.clause(start, then);
            let Some(otherwise) = otherwise else {
                return self.break_together(whole, &gaps, hangs);
            };
            self.end_branch(then);
            (rest, start) = (otherwise, self.tokens.of(then.span).end);
            gaps.extend((!hangs).then_some(start));
        }
        let hangs = self.clause(start, rest);
        self.break_together(whole, &gaps, hangs);
    }

    /// A comment that is indented past the `else` or `|` after a branch is about the branch.
    fn end_branch(&mut self, branch: &Expr) {
        let place = self.tokens.of(branch.span);
        let next = &self.tokens[place.end];
        // Every comment before `end` is indented, so there it says nothing.
        if next.token != Token::End {
            self.keep_closing_comments(place, next.gap.indentation());
        }
    }

    /// The `c` of `if c then` or of `match c with`. After several lines, the keyword starts one.
    fn between_keywords(&mut self, expr: &Expr) {
        let place = self.tokens.of(expr.span);
        self.expr(expr);
        if self.is_open_bracket(expr) {
            return;
        }
        if is_compound(expr) || matches!(expr.kind, ExprKind::Infix(..)) {
            self.indent(token(place.start)..gap(place.end), STEP);
        }
        self.may_break(place.end);
        self.group(token(place.start)..gap(place.end + 1));
    }

    fn matching(&mut self, whole: Range<usize>, subject: &Expr, arms: &[Arm]) {
        self.between_keywords(subject);
        let mut starts = Vec::new();
        for arm in arms {
            let start = self.tokens.of(arm.patterns[0].span).start;
            self.alternatives(&arm.patterns);
            if let Some(guard) = &arm.guard {
                self.indented(guard);
                let place = self.tokens.of(guard.span);
                // Twice, to stand apart from the body.
                self.indent(gap(place.start - 1)..gap(place.end), 2 * STEP);
                self.fill(place.start - 1..place.end);
            }
            self.clause(start, &arm.body);
            self.end_branch(&arm.body);
            starts.push(start);
        }
        let mut gaps = self.bars(starts);
        gaps.push(whole.end - 1);
        let nests = arms.iter().any(|arm| matches!(arm.body.kind, ExprKind::Match(..)));
        self.break_together(whole, &gaps, nests || arms.len() > ARMS_ON_A_LINE);
    }

    fn alternatives(&mut self, patterns: &[Pattern]) {
        patterns.iter().for_each(|pattern| self.pattern(pattern));
        for alternative in &patterns[1..] {
            let place = self.tokens.of(alternative.span);
            self.fill(place.start - 1..place.end);
        }
    }

    /// Its brackets are marked already, which leaves the alternatives within them.
    pub(super) fn pattern(&mut self, pattern: &Pattern) {
        let PatternKind::Alternatives(all) = &pattern.kind else {
            return pattern.parts().into_iter().for_each(|part| self.pattern(part));
        };
        self.alternatives(all);
        let [first, last] = [0, all.len() - 1].map(|at| self.tokens.of(all[at].span));
        self.indent(gap(first.end)..gap(last.end), 2 * STEP);
    }

    fn block(&mut self, whole: Range<usize>, statements: &[Statement], last: &Expr) {
        let mut gaps = Vec::new();
        for statement in statements {
            gaps.push(match statement {
                Statement::Let(binding) => {
                    self.binding(binding);
                    self.tokens.of(binding.span).end
                }
                Statement::Discard(expr) => {
                    self.expr(expr);
                    self.tokens.of(expr.span).end + 1
                }
            });
        }
        self.expr(last);
        let binds = statements.iter().any(|statement| matches!(statement, Statement::Let(_)));
        self.break_together(whole, &gaps, binds && statements.len() > 1);
    }
}
