//! The grammar of expressions, apart from operators.

use super::ast::{Arm, Expr, ExprKind, Let, Name, Path, Pattern, PatternKind, Statement};
use super::lexer::Token;
use super::parser::Parser;
use super::recovery::braces_are_no_block;
use super::termination::misplaced;
use crate::{Diagnostic, Result, Span};

/// What `|` means at this place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Bar {
    IsOperator,
    StartsArm,
    /// In a `then` branch directly in an arm. If no `else` follows, the next arm may.
    Either,
}

pub(crate) const BAR_HINT: &str =
    "directly in a match arm, `|` starts the next arm; for a bitwise or, write `(a | b)`";

impl Token {
    /// Whether an argument can start with this.
    pub(super) fn starts_atom(self) -> bool {
        use Token::*;
        matches!(self, Lower | Upper | OpenParen | OpenBracket | OpenBrace | Match | Error | Suc)
            || matches!(self, Number | Character | Text | Zero | True | False)
    }
}

impl Parser<'_> {
    /// An expression that a bracket or a keyword ends.
    pub(super) fn expr(&mut self) -> Result<Expr> {
        self.block(Bar::IsOperator)
    }

    fn block(&mut self, bar: Bar) -> Result<Expr> {
        let start = self.span();
        let mut statements = Vec::new();
        loop {
            if self.at_let() {
                statements.push(Statement::Let(self.nested(Self::binding)?));
                continue;
            }
            let expr = self.statement(bar)?;
            if self.eat(Token::Semicolon) {
                statements.push(Statement::Discard(expr));
            } else if statements.is_empty() {
                return Ok(expr);
            } else {
                return Ok(self.node(start, ExprKind::Block(statements, Box::new(expr))));
            }
        }
    }

    fn at_let(&self) -> bool {
        self.after_attributes() == Token::Let
    }

    fn binding(&mut self) -> Result<Box<Let>> {
        let start = self.span();
        let mut attributes = Vec::new();
        while self.peek() == Token::At {
            attributes.push(self.inner_attribute()?);
        }
        let keyword = self.expect(Token::Let, "`let`")?;
        let recursive = self.eat(Token::Rec);
        if let Some(attribute) = attributes.first().filter(|_| !recursive) {
            return Err(misplaced(attribute, "this `let` has no `rec`"));
        }
        let pattern = if recursive {
            let name = self.name(Token::Lower, "a function's name")?;
            self.node(name.span, PatternKind::Bind(name))
        } else {
            self.pattern()?
        };
        let named = matches!(pattern.kind, PatternKind::Bind(_));
        let parameters = if named { self.pattern_atoms()? } else { Vec::new() };
        let result = self.annotation()?;
        self.expect_in(Token::Equals, "`=`", "write `let name = value in body`")?;
        let value = self.expr()?;
        if self.peek() == Token::Else && (recursive || !parameters.is_empty()) {
            let hint = "only a `let` of a pattern takes an `else`: `let Some x = a else b in body`";
            return Err(self.expected("`in`").hint(hint));
        }
        let otherwise = self.eat(Token::Else).then(|| self.expr()).transpose()?;
        if self.peek() != Token::In
            && let ExprKind::Block(statements, _) = &otherwise.as_ref().unwrap_or(&value).kind
            && let Statement::Discard(first) = &statements[0]
        {
            self.wanted = Some(Token::In);
            return Err(self.semicolon_for_in(keyword, first.span));
        }
        self.close(Token::In, "`in`", keyword)?;
        let span = self.since(start);
        Ok(Box::new(Let {
            span,
            attributes,
            recursive,
            pattern,
            parameters,
            result,
            value,
            otherwise,
        }))
    }

    /// What an operator applies to. `let`, `fun` and `if` reach as far right as they can.
    pub(super) fn operand(&mut self, bar: Bar) -> Result<Expr> {
        match self.peek() {
            _ if self.at_let() => self.block(bar),
            Token::Fun => self.lambda(bar),
            Token::If => self.conditional(bar),
            _ => self.application(),
        }
    }

    fn lambda(&mut self, bar: Bar) -> Result<Expr> {
        const FORM: &str = "write `fun x (y : nat) -> body`";
        let start = self.advance();
        let parameters = self.pattern_atoms()?;
        if parameters.is_empty() {
            return Err(self.expected("a parameter").hint(FORM));
        }
        self.expect_in(Token::Arrow, "`->`", FORM)?;
        let body = self.block(bar)?;
        Ok(self.node(start, ExprKind::Lambda(parameters, Box::new(body))))
    }

    fn conditional(&mut self, bar: Bar) -> Result<Expr> {
        let start = self.advance();
        let condition = Box::new(self.expr()?);
        if self.previous() == Token::CloseBrace && self.peek() != Token::Then {
            return Err(braces_are_no_block(self.tokens[self.at - 1].1));
        }
        let hint = match self.peek() {
            Token::Equals => "to compare, write `==`",
            _ => "write `if condition then a else b`",
        };
        self.expect_in(Token::Then, "`then`", hint)?;
        let in_branch = if bar == Bar::IsOperator { bar } else { Bar::Either };
        let then = Box::new(self.statement(in_branch)?);
        let otherwise =
            self.eat(Token::Else).then(|| self.statement(bar).map(Box::new)).transpose()?;
        Ok(self.node(start, ExprKind::If(condition, then, otherwise)))
    }

    fn application(&mut self) -> Result<Expr> {
        let start = self.span();
        let function = if self.peek() == Token::At { self.fueled()? } else { self.selection()? };
        let mut arguments = Vec::new();
        while self.peek().starts_atom() {
            self.deepen()?;
            arguments.push(self.selection()?);
        }
        if let Token::Fun | Token::If | Token::Bang | Token::Tilde = self.peek() {
            return Err(self.bare_argument());
        }
        if arguments.is_empty() {
            return Ok(function);
        }
        Ok(self.node(start, ExprKind::Apply(Box::new(function), arguments)))
    }

    fn fueled(&mut self) -> Result<Expr> {
        let fuel = self.fuel()?;
        match self.peek() {
            Token::Lower | Token::Upper => {
                let path = self.path()?;
                Ok(self.node(fuel.span, ExprKind::Fueled(fuel, path)))
            }
            Token::Def | Token::Pub | Token::At => Err(Diagnostic::new("expected an expression")
                .label(fuel.span, "the next definition starts here")
                .hint("the definition before it is not finished")),
            _ => Err(misplaced_fuel(fuel.span, "no name follows this")),
        }
    }

    /// An atom and its `.field`s.
    fn selection(&mut self) -> Result<Expr> {
        let start = self.span();
        let kind = self.atom()?;
        let mut expr = self.node(start, kind);
        while self.eat(Token::Dot) {
            self.deepen()?;
            let field = self.name(Token::Lower, "a field's name").map_err(|error| {
                let hint = "numbers are whole, and a tuple is taken apart by `let (a, b) = t`";
                self.dotted_address().unwrap_or_else(|| error.or_hint(hint))
            })?;
            expr = self.node(start, ExprKind::Field(Box::new(expr), field));
        }
        Ok(expr)
    }

    fn atom(&mut self) -> Result<ExprKind> {
        if let Some(literal) = self.literal()? {
            return Ok(ExprKind::Literal(literal));
        }
        match self.peek() {
            Token::Lower | Token::Upper => match self.path()? {
                path if path.is_capitalised() && self.at_fields() => self.record(Some(path)),
                path => Ok(ExprKind::Name(path)),
            },
            Token::OpenBrace if self.at_fields() => self.record(None),
            Token::OpenBrace => self.update(),
            Token::OpenParen => self.parenthesised(),
            Token::OpenBracket => {
                let opened = self.advance();
                Ok(ExprKind::List(self.separated(opened, Token::CloseBracket, Self::expr)?))
            }
            Token::Match => self.matching(),
            _ if self.eat(Token::Suc) => Ok(ExprKind::Suc),
            _ if self.eat(Token::Error) => Ok(ExprKind::Error),
            _ => Err(self.expected_operand()),
        }
    }

    fn parenthesised(&mut self) -> Result<ExprKind> {
        let opened = self.advance();
        let mut items = self.separated(opened, Token::CloseParen, |parser| {
            let expr = parser.expr()?;
            Ok(match parser.annotation()? {
                Some(ty) => parser.node(expr.span, ExprKind::Annotated(expr.into(), ty.into())),
                None => expr,
            })
        })?;
        Ok(match items.len() {
            1 => ExprKind::Parenthesised(Box::new(items.remove(0))),
            _ => ExprKind::Tuple(items),
        })
    }

    /// Whether the braces of a record literal are next, and not those of an update.
    fn at_fields(&self) -> bool {
        use Token::*;
        matches!(
            [self.peek(), self.peek_ahead(1), self.peek_ahead(2)],
            [OpenBrace, Lower, Equals | Colon | Comma | CloseBrace] | [OpenBrace, CloseBrace, _]
        )
    }

    fn record(&mut self, path: Option<Path>) -> Result<ExprKind> {
        let opened = self.advance();
        Ok(ExprKind::Record(path, self.separated(opened, Token::CloseBrace, Self::field)?))
    }

    fn update(&mut self) -> Result<ExprKind> {
        let outer = self.open_brace;
        self.open_brace.get_or_insert(self.at);
        let opened = self.advance();
        let record = self.expr()?;
        let form = "braces are for records, as in `{ r with port = 1 }`; parentheses group";
        self.expect_in(Token::With, "`with`", form)?;
        self.open_brace = outer;
        if self.peek() == Token::CloseBrace {
            return Err(self.expected("a field's name").hint(form));
        }
        let fields = self.separated(opened, Token::CloseBrace, Self::field)?;
        Ok(ExprKind::Update(Box::new(record), fields))
    }

    fn field(&mut self) -> Result<(Name, Expr)> {
        let name = self.name(Token::Lower, "a field's name")?;
        if let Token::Comma | Token::CloseBrace = self.peek() {
            let value = self.node(name.span, ExprKind::Name(Path::plain(name.clone())));
            return Ok((name, value));
        }
        self.expect_in(Token::Equals, "`=`", "a field is given as `port = 53`")?;
        Ok((name, self.expr()?))
    }

    fn matching(&mut self) -> Result<ExprKind> {
        let keyword = self.advance();
        let subject = self.expr()?;
        self.expect_in(Token::With, "`with`", "write `match value with | pattern -> result end`")?;
        self.eat(Token::Bar);
        let mut arms = Vec::new();
        loop {
            let patterns = self.arm_patterns().map_err(|error| match arms.is_empty() {
                true => error.or_hint("an arm is written `| pattern -> result`"),
                // A bracket that a pattern cannot close most likely holds an expression.
                false if error.labels.len() > 1 => error.hint(BAR_HINT),
                false => error.or_hint(BAR_HINT),
            })?;
            let guard = self.eat(Token::If).then(|| self.expr()).transpose()?;
            self.expect_in(Token::Arrow, "`->`", "write `| pattern if condition -> result`")?;
            arms.push(Arm { patterns, guard, body: self.block(Bar::StartsArm)? });
            if !self.eat(Token::Bar) {
                break;
            }
        }
        if self.peek() == Token::Arrow {
            return Err(self.expected("`|` or `end`").hint("every arm starts with `|`"));
        }
        self.close(Token::End, "`end`", keyword)?;
        Ok(ExprKind::Match(Box::new(subject), arms))
    }

    /// Those of an arm, up to its guard or its arrow.
    fn arm_patterns(&mut self) -> Result<Vec<Pattern>> {
        let patterns = self.alternatives()?;
        if !matches!(self.peek(), Token::If | Token::Arrow) {
            self.expect(Token::Arrow, "`->`")?;
        }
        Ok(patterns)
    }

    /// Whether the next token is a `|` that starts an arm.
    pub(super) fn at_next_arm(&mut self, bar: Bar) -> bool {
        self.peek() == Token::Bar
            && match bar {
                Bar::IsOperator => false,
                Bar::StartsArm => true,
                Bar::Either => self.at >= self.operators_until && self.arm_head_follows(),
            }
    }

    /// Whether what looks like patterns is next, and then `->` or a guard. No operand is followed
    /// by those.
    fn arm_head_follows(&mut self) -> bool {
        use Token::*;
        let mut open = 0_usize;
        for at in self.at + 1..self.tokens.len() {
            match (self.tokens[at].0, open) {
                (Arrow, 0) => return true,
                (If, 0) if !matches!(self.tokens[at - 1].0, Bar | Cons | Minus) => return true,
                (OpenParen | OpenBracket | OpenBrace, _) => open += 1,
                (CloseParen | CloseBracket | CloseBrace, 1..) => open -= 1,
                (Comma | Colon | Equals | Arrow | TypeVariable, 1..)
                | (Lower | Upper | Dot | Underscore | Suc | Cons | Bar | Minus | DotDot, _)
                | (Number | Character | Text | Zero | True | False, _) => {}
                _ => {
                    self.operators_until = at;
                    break;
                }
            }
        }
        false
    }
}

pub(crate) fn misplaced_fuel(span: Span, why: &str) -> Diagnostic {
    Diagnostic::new("`@fuel` cannot stand here")
        .label(span, why)
        .hint("it goes before a `def`, a `let rec`, or a use of the name that one defines")
}
