//! The grammar of operators: from `:=` down to application.

use super::ast::{Expr, ExprKind, Infix, Prefix};
use super::expr::Bar;
use super::lexer::Token;
use super::parser::Parser;
use crate::core::{Arithmetic, Order};
use crate::{Diagnostic, Result, Span};

/// Loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Statement,
    Assign,
    Pipe,
    Or,
    And,
    Compare,
    Cons,
    BitOr,
    BitXor,
    BitAnd,
    Shift,
    Sum,
    Product,
}

fn infix(token: Token) -> Option<(Infix, Precedence)> {
    let order = |order| (Infix::Order(order), Precedence::Compare);
    let arithmetic = |operator, precedence| (Infix::Arithmetic(operator), precedence);
    Some(match token {
        Token::Pipe => (Infix::Pipe, Precedence::Pipe),
        Token::OrOr => (Infix::Or, Precedence::Or),
        Token::AndAnd => (Infix::And, Precedence::And),
        Token::EqualEqual => (Infix::Equal, Precedence::Compare),
        Token::NotEqual => (Infix::NotEqual, Precedence::Compare),
        Token::Less => order(Order::Less),
        Token::LessEqual => order(Order::LessOrEqual),
        Token::Greater => order(Order::Greater),
        Token::GreaterEqual => order(Order::GreaterOrEqual),
        Token::Cons => (Infix::Cons, Precedence::Cons),
        Token::Bar => arithmetic(Arithmetic::Or, Precedence::BitOr),
        Token::Caret => arithmetic(Arithmetic::Xor, Precedence::BitXor),
        Token::Ampersand => arithmetic(Arithmetic::And, Precedence::BitAnd),
        Token::ShiftLeft => arithmetic(Arithmetic::ShiftLeft, Precedence::Shift),
        Token::ShiftRight => arithmetic(Arithmetic::ShiftRight, Precedence::Shift),
        Token::Plus => arithmetic(Arithmetic::Add, Precedence::Sum),
        Token::Minus => arithmetic(Arithmetic::Subtract, Precedence::Sum),
        Token::Star => arithmetic(Arithmetic::Multiply, Precedence::Product),
        Token::Slash => arithmetic(Arithmetic::Divide, Precedence::Product),
        Token::Percent => arithmetic(Arithmetic::Remainder, Precedence::Product),
        _ => return None,
    })
}

impl Token {
    /// Whether two operators have one precedence.
    pub(crate) fn binds_like(self, other: Self) -> bool {
        let precedence = |token| infix(token).map(|(_, precedence)| precedence);
        precedence(self) == precedence(other)
    }
}

impl Parser<'_> {
    /// An expression that does not take in a following `;`.
    pub(super) fn statement(&mut self, bar: Bar) -> Result<Expr> {
        self.tighter_than(Precedence::Statement, bar)
    }

    fn tighter_than(&mut self, floor: Precedence, bar: Bar) -> Result<Expr> {
        self.nested(|parser| {
            let first = parser.prefixed(bar)?;
            parser.operators(first, floor, bar)
        })
    }

    fn operators(&mut self, mut left: Expr, floor: Precedence, bar: Bar) -> Result<Expr> {
        let start = left.span;
        while self.eat(Token::As) {
            self.deepen()?;
            let target = self.name(Token::Lower, "a number type")?;
            left = self.node(start, ExprKind::Convert(Box::new(left), target));
        }
        let mut comparison = None;
        while let Some((operator, precedence)) = infix(self.peek()) {
            if precedence <= floor || self.at_next_arm(bar) {
                break;
            }
            if self.peek() == Token::Slash && self.peek_ahead(1) == Token::Slash {
                return Err(self.expected("an operator"));
            }
            let symbol = self.advance();
            if precedence == Precedence::Compare
                && let Some(first) = comparison.replace(symbol)
            {
                return Err(chained_comparison(first, symbol));
            }
            self.deepen()?;
            // `::` groups to the right, so its right side may hold another.
            let floor = if operator == Infix::Cons { Precedence::Compare } else { precedence };
            let right = self.tighter_than(floor, bar)?;
            left = self.node(start, ExprKind::Infix(operator, Box::new(left), Box::new(right)));
        }
        if floor < Precedence::Assign && self.eat(Token::Assign) {
            let ExprKind::Name(target) = left.kind else { return Err(not_assignable(left.span)) };
            let value = self.statement(bar)?;
            left = self.node(start, ExprKind::Assign(target, Box::new(value)));
        }
        Ok(left)
    }

    fn prefixed(&mut self, bar: Bar) -> Result<Expr> {
        let operator = match self.peek() {
            Token::Minus => Prefix::Negate,
            Token::Bang => Prefix::Not,
            Token::Tilde => Prefix::Complement,
            Token::Assert => Prefix::Assert,
            _ => return self.operand(bar),
        };
        let start = self.advance();
        let operand = self.nested(|parser| parser.prefixed(bar))?;
        Ok(self.node(start, ExprKind::Prefix(operator, Box::new(operand))))
    }
}

fn chained_comparison(first: Span, second: Span) -> Diagnostic {
    Diagnostic::new("comparisons cannot be chained")
        .label(second, "a second comparison")
        .label(first, "the first")
        .hint("write `a < b && b < c`, or put one comparison in parentheses")
}

fn not_assignable(target: Span) -> Diagnostic {
    Diagnostic::new("only a `var` can be assigned")
        .label(target, "this is not a name")
        .hint("to change a field, assign the whole record: `r := { r with field = 1 }`")
}
