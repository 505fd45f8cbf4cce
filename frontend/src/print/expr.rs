//! Expressions, with the parentheses and the type annotations that they need.

use super::declaration::fuel_attribute;
use super::pattern::number;
use super::{Doc, Printer, quote};
use crate::builtin;
use crate::core::{
    Arithmetic, Arm, ConstructorId, ExprId, ExprKind, FaultKind, LocalId, NumberType, Order,
    Pattern, Primitive, SystemOp, Type, Use,
};
use pretty::DocAllocator;

/// How tightly a form binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Rank {
    Sequence,
    /// `let`, `fun` and `if`, which reach as far right as they can.
    Open,
    Assignment,
    Comparison,
    Cons,
    Xor,
    And,
    Shift,
    Sum,
    Product,
    Conversion,
    Prefix,
    Application,
    Atom,
}

/// Whether what surrounds an expression already decides its type.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Typing {
    Given,
    Inferred,
}
use Typing::{Given, Inferred};

type Ranked<'a> = (Rank, Doc<'a>);

impl<'a> Printer<'a> {
    /// For a place that takes forms of rank `least` and tighter.
    pub(super) fn expr(&mut self, id: ExprId, least: Rank, typing: Typing) -> Doc<'a> {
        self.depth += 1;
        let (rank, doc) = self.form(id, typing);
        self.depth -= 1;
        if typing == Inferred && self.needs_annotation(id) {
            self.annotated(doc, id)
        } else if rank < least {
            doc.parens()
        } else {
            doc
        }
    }

    fn annotated(&self, doc: Doc<'a>, id: ExprId) -> Doc<'a> {
        doc.append(format!(" : {}", self.ty(self.program.exprs[id].ty))).parens()
    }

    /// Whether an expression says nothing of its type, so that `nat` might be assumed wrongly.
    fn needs_annotation(&self, id: ExprId) -> bool {
        let expr = &self.program.exprs[id];
        let silent = match (&expr.kind, &self.program.types[expr.ty]) {
            (_, Type::Number(NumberType::Nat)) => false,
            (ExprKind::Number(..) | ExprKind::Fault(_), _) => true,
            (ExprKind::Construct(_, fields), Type::Data(_, arguments)) => {
                fields.is_empty() && !arguments.is_empty()
            }
            _ => false,
        };
        silent && self.names.writable.contains(expr.ty)
    }

    fn form(&mut self, id: ExprId, typing: Typing) -> Ranked<'a> {
        let (program, names, arena) = (self.program, self.names, self.arena);
        let atom = |text: String| (Rank::Atom, arena.text(text));
        match program.exprs[id].kind {
            ExprKind::Number(NumberType::Int, bits) if (bits as i64) < 0 => {
                (Rank::Prefix, self.text(number(NumberType::Int, bits)))
            }
            ExprKind::Number(ty, bits) => atom(number(ty, bits)),
            ExprKind::Bool(truth) => atom(truth.to_string()),
            ExprKind::Text(ref text) => atom(quote(text)),
            ExprKind::Local(local) => atom(self.local(local)),
            ExprKind::Def(def) => atom(names.defs[def].clone()),
            ExprKind::Map(map) => atom(names.maps[map].clone()),
            ExprKind::Read(global) => atom(names.globals[global].clone()),
            ExprKind::Fault(FaultKind::Error) => atom("error".into()),
            ExprKind::Fault(FaultKind::OutOfFuel) => atom("Fuel.error".into()),
            ExprKind::Fault(kind) => unreachable!("only an operation faults with {kind:?}"),
            ExprKind::RecursiveDef(def, how) => self.recursive_name(names.defs[def].clone(), how),
            ExprKind::RecursiveLocal(local, _, how) => {
                let name = self.local(local);
                self.recursive_name(name, how)
            }
            ExprKind::Lambda(..) => {
                let (parameters, body) = self.parameters(id);
                let body = self.expr(body, Rank::Sequence, typing);
                (Rank::Open, self.hang(self.text(format!("fun{parameters} ->")), body))
            }
            ExprKind::Apply(..) => (Rank::Application, self.application(id, typing)),
            ExprKind::Let { .. } | ExprKind::LetRec { .. } => self.block(id, typing),
            ExprKind::If { .. } => (Rank::Open, self.conditional(id, typing)),
            ExprKind::Match { subject, ref arms } => {
                let subject = self.expr(subject, Rank::Assignment, Inferred);
                let arms = arms.iter().map(|arm| self.arm(arm, typing)).collect();
                self.matching(subject, arms)
            }
            ExprKind::Tuple(ref items) => {
                let items = self.all(items, Rank::Assignment, typing);
                (Rank::Atom, self.listed("(", items, ")"))
            }
            ExprKind::Construct(constructor, _) if self.is_cons(constructor) => {
                self.list(id, typing)
            }
            ExprKind::Construct(constructor, ref fields) => {
                let is_record = self.field_names(constructor).is_some();
                let least = if is_record { Rank::Assignment } else { Rank::Atom };
                let rank = if fields.is_empty() { Rank::Atom } else { Rank::Application };
                let fields = self.all(fields, least, typing);
                (rank, self.constructed(constructor, fields))
            }
            ExprKind::Field { record, constructor, index } => {
                self.field(record, constructor, index)
            }
            ExprKind::Primitive(primitive, ref operands) => {
                self.primitive(id, primitive, operands, typing)
            }
            ExprKind::Write(global, value) => {
                let value = self.expr(value, Rank::Comparison, Given);
                (
                    Rank::Assignment,
                    self.hang(self.text(&names.globals[global]).append(" :="), value),
                )
            }
        }
    }

    fn all(&mut self, items: &[ExprId], least: Rank, typing: Typing) -> Vec<Doc<'a>> {
        items.iter().map(|&item| self.expr(item, least, typing)).collect()
    }

    fn recursive_name(&self, name: String, how: Use) -> Ranked<'a> {
        match how {
            Use::Outer(Some(fuel)) => {
                (Rank::Atom, self.text(format!("({} {name})", fuel_attribute(fuel))))
            }
            Use::Outer(None) | Use::Inner => (Rank::Atom, self.text(name)),
        }
    }

    /// The parameters of directly nested lambdas, each after a space, and the body inside them.
    fn parameters(&mut self, mut id: ExprId) -> (String, ExprId) {
        let mut text = String::new();
        while let ExprKind::Lambda(local, body) = self.program.exprs[id].kind {
            let (name, ty) = (self.local(local), self.program.locals[local].ty);
            text += &match self.names.writable.contains(ty) {
                true => format!(" ({name} : {})", self.ty(ty)),
                false => format!(" {name}"),
            };
            id = body;
        }
        (text, id)
    }

    fn application(&mut self, mut head: ExprId, typing: Typing) -> Doc<'a> {
        let program = self.program;
        let mut arguments = Vec::new();
        while let ExprKind::Apply(function, argument) = program.exprs[head].kind {
            arguments.push(argument);
            head = function;
        }
        arguments.reverse();
        let given_by = |ty| if self.names.writable.contains(ty) { Given } else { Inferred };
        let (of_head, of_arguments) = match program.exprs[head].kind {
            ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) => {
                (Inferred, given_by(program.defs[def].ty))
            }
            ExprKind::Local(local) | ExprKind::RecursiveLocal(local, ..) => {
                (Inferred, given_by(program.locals[local].ty))
            }
            _ => (typing, Inferred),
        };
        let head = self.expr(head, Rank::Atom, of_head);
        let arguments = self.all(&arguments, Rank::Atom, of_arguments);
        self.applied(head, arguments)
    }

    /// A run of `let`s and `;`s, by a loop: an unrolled `let rec` is a run as long as its fuel.
    fn block(&mut self, mut id: ExprId, typing: Typing) -> Ranked<'a> {
        let program = self.program;
        let (mut rank, mut lines) = (None, Vec::new());
        loop {
            let (own_rank, line, rest) = match program.exprs[id].kind {
                ExprKind::Let { pattern, value, body }
                    if matches!(program.patterns[pattern], Pattern::Wildcard)
                        && program.types[program.exprs[value].ty] == Type::Tuple(Vec::new()) =>
                {
                    (Rank::Sequence, self.expr(value, Rank::Assignment, Given).append(";"), body)
                }
                // A `let rec` that never calls itself is a plain `let`, but for its contract.
                ExprKind::Let { pattern, value, body }
                    if let Pattern::Bind(name) = program.patterns[pattern]
                        && program.contracts.contains_key(&value) =>
                {
                    let contract = self.termination_attributes(value, None).remove(0);
                    (Rank::Open, contract.append(" ").append(self.let_rec(name, value)), body)
                }
                ExprKind::Let { pattern, value, body } => {
                    let head = self.text("let ").append(self.pattern(pattern));
                    (Rank::Open, self.binding(head, value), body)
                }
                ExprKind::LetRec { name, group, value, body } => {
                    let fuel = program.groups[group].fuel.map(|fuel| fuel_attribute(fuel) + " ");
                    let promises = self.termination_attributes(value, Some(group));
                    let promises =
                        self.arena.concat(promises.into_iter().map(|one| one.append(" ")));
                    let head = self.text(fuel.unwrap_or_default()).append(promises);
                    (Rank::Open, head.append(self.let_rec(name, value)), body)
                }
                _ => break,
            };
            rank.get_or_insert(own_rank);
            lines.push(line);
            id = rest;
        }
        lines.push(self.expr(id, Rank::Sequence, typing));
        (
            rank.expect("a block has a line"),
            self.arena.intersperse(lines, self.arena.line()).group(),
        )
    }

    fn let_rec(&mut self, name: LocalId, lambda: ExprId) -> Doc<'a> {
        let name = self.local(name);
        let (parameters, body) = self.parameters(lambda);
        let result =
            Some(self.program.exprs[body].ty).filter(|&ty| self.names.writable.contains(ty));
        let result = result.map_or(String::new(), |ty| format!(" : {}", self.ty(ty)));
        self.binding(self.text(format!("let rec {name}{parameters}{result}")), body)
    }

    fn binding(&mut self, head: Doc<'a>, value: ExprId) -> Doc<'a> {
        let value = self.expr(value, Rank::Open, Inferred);
        self.hang(head.append(" ="), value).append(" in")
    }

    fn conditional(&mut self, mut id: ExprId, typing: Typing) -> Doc<'a> {
        let mut lines = Vec::new();
        while let ExprKind::If { condition, then, otherwise } = self.program.exprs[id].kind {
            let keyword = self.text(if lines.is_empty() { "if " } else { "else if " });
            let head =
                keyword.append(self.expr(condition, Rank::Assignment, Given)).append(" then");
            let then = self.expr(then, Rank::Assignment, typing);
            lines.push(self.hang(head, then));
            id = otherwise;
        }
        let otherwise = self.expr(id, Rank::Open, typing);
        lines.push(self.hang(self.text("else"), otherwise));
        self.arena.intersperse(lines, self.arena.line()).group()
    }

    fn arm(&mut self, arm: &Arm, typing: Typing) -> Doc<'a> {
        let patterns: Vec<_> = arm.patterns.iter().map(|&pattern| self.pattern(pattern)).collect();
        let head = self.text("| ").append(self.arena.intersperse(patterns, " | ")).append(" ->");
        let body = self.expr(arm.body, Rank::Sequence, typing);
        self.hang(head, body)
    }

    fn matching(&self, subject: Doc<'a>, arms: Vec<Doc<'a>>) -> Ranked<'a> {
        let head = self.text("match ").append(subject).append(" with");
        let lines = [head].into_iter().chain(arms).chain([self.text("end")]);
        (Rank::Prefix, self.arena.intersperse(lines, self.arena.line()).group())
    }

    fn list(&mut self, mut id: ExprId, typing: Typing) -> Ranked<'a> {
        let mut items = Vec::new();
        while let ExprKind::Construct(_, fields) = &self.program.exprs[id].kind {
            let &[head, tail] = &fields[..] else {
                let items = self.all(&items, Rank::Assignment, typing);
                return (Rank::Atom, self.listed("[", items, "]"));
            };
            items.push(head);
            id = tail;
        }
        items.push(id);
        let items = self.all(&items, Rank::Xor, typing);
        (Rank::Cons, self.arena.intersperse(items, self.text(" ::").append(self.arena.softline())))
    }

    fn field(&mut self, record: ExprId, constructor: ConstructorId, index: usize) -> Ranked<'a> {
        let names = self.field_names(constructor).expect("only a record has fields");
        let record = self.expr(record, Rank::Atom, Inferred);
        if !self.names.ambiguous_fields.contains(&names[index]) {
            return (Rank::Atom, record.append(".").append(&names[index]));
        }
        // A pattern names the record, which the field alone does not.
        let parts = (0..names.len()).map(|at| self.text(if at == index { "field" } else { "_" }));
        let pattern = self.constructed(constructor, parts.collect());
        self.matching(record, vec![self.text("| ").append(pattern).append(" -> field")])
    }

    fn primitive(
        &mut self,
        id: ExprId,
        primitive: Primitive,
        operands: &[ExprId],
        typing: Typing,
    ) -> Ranked<'a> {
        let is_literal = |&id: &ExprId| matches!(self.program.exprs[id].kind, ExprKind::Number(..));
        let of_literal = operands.first().is_some_and(is_literal);
        let mut prefix = |symbol, typing| {
            (
                Rank::Prefix,
                self.arena.text(symbol).append(self.expr(operands[0], Rank::Application, typing)),
            )
        };
        match primitive {
            Primitive::Arithmetic(operator, _) => {
                let (symbol, rank, right) = arithmetic(operator);
                let doc = self.infix(operands, symbol, [rank, right], typing);
                // Bare in a match arm, `|` would start the next arm.
                if operator == Arithmetic::Or { (Rank::Atom, doc.parens()) } else { (rank, doc) }
            }
            Primitive::Order(order, _) => self.comparison(operands, comparison(order)),
            Primitive::Equal => self.comparison(operands, "=="),
            Primitive::Not => prefix("!", Given),
            Primitive::Assert => prefix("assert ", Given),
            Primitive::Complement(_) => prefix("~", typing),
            // `-1` would be read as one literal, which need not fit the type.
            Primitive::Negate(_) if of_literal => {
                let operand = self.expr(operands[0], Rank::Product, typing);
                (Rank::Sum, self.text("0 - ").append(operand))
            }
            Primitive::Negate(_) => prefix("-", typing),
            Primitive::Convert { to, .. } => {
                let operand = self.expr(operands[0], Rank::Conversion, Inferred);
                (Rank::Conversion, operand.append(" as ").append(to.name()))
            }
            _ => self.built_in(id, primitive, operands),
        }
    }

    fn built_in(&mut self, id: ExprId, primitive: Primitive, operands: &[ExprId]) -> Ranked<'a> {
        use SystemOp::{Container, Member, ReadRecord};
        let name = self.text(builtin::name(primitive).expect("what is no operator has a name"));
        // The types decide what these do, so they are stated.
        let of_record =
            matches!(primitive, Primitive::System(ReadRecord(_) | Member(..) | Container(..)));
        let typing = if matches!(primitive, Primitive::Map(_) | Primitive::Vec(_)) {
            Inferred
        } else {
            Given
        };
        let mut arguments = self.all(operands, Rank::Atom, typing);
        if of_record {
            arguments[0] = self.annotated(arguments[0].clone(), operands[0]);
        }
        if let Primitive::RegexStep(automaton) = primitive {
            arguments.insert(0, self.text(super::quote(&self.program.automata[automaton].pattern)));
        }
        let call = self.applied(name, arguments);
        match of_record || builtin::is_sized_by_context(primitive) {
            true => (Rank::Atom, self.annotated(call, id)),
            false => (Rank::Application, call),
        }
    }

    fn comparison(&mut self, operands: &[ExprId], symbol: &'a str) -> Ranked<'a> {
        (Rank::Comparison, self.infix(operands, symbol, [Rank::Cons; 2], Inferred))
    }

    /// The left operand's type is the right one's too.
    fn infix(
        &mut self,
        operands: &[ExprId],
        symbol: &'a str,
        least: [Rank; 2],
        typing: Typing,
    ) -> Doc<'a> {
        let left = self.expr(operands[0], least[0], typing);
        let right = self.expr(operands[1], least[1], Given);
        self.hang(left.append(" ").append(symbol), right)
    }
}

/// An operator's symbol and rank, and the rank of its right operand.
fn arithmetic(operator: Arithmetic) -> (&'static str, Rank, Rank) {
    match operator {
        Arithmetic::Or => ("|", Rank::Xor, Rank::Xor),
        Arithmetic::Xor => ("^", Rank::Xor, Rank::And),
        Arithmetic::And => ("&", Rank::And, Rank::Shift),
        Arithmetic::ShiftLeft => ("<<", Rank::Shift, Rank::Sum),
        Arithmetic::ShiftRight => (">>", Rank::Shift, Rank::Sum),
        Arithmetic::Add => ("+", Rank::Sum, Rank::Product),
        Arithmetic::Subtract => ("-", Rank::Sum, Rank::Product),
        Arithmetic::Multiply => ("*", Rank::Product, Rank::Conversion),
        Arithmetic::Divide => ("/", Rank::Product, Rank::Conversion),
        Arithmetic::Remainder => ("%", Rank::Product, Rank::Conversion),
    }
}

fn comparison(order: Order) -> &'static str {
    match order {
        Order::Less => "<",
        Order::LessOrEqual => "<=",
        Order::Greater => ">",
        Order::GreaterOrEqual => ">=",
    }
}
