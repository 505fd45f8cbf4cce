//! Patterns and primitives on symbolic values.

use super::machine::{Ending, Machine};
use super::value::{Binding, Scope, Symbolic, byte};
use super::{narrow, regex};
use crate::solver::{Checked, Operator, Term, Terms};
use std::rc::Rc;
use sysr_frontend::Span;
use sysr_frontend::core::{
    Arithmetic, ExprId, FaultKind, NumberType, Pattern, PatternId, Primitive,
};
use sysr_interp::Closed;

impl Machine<'_> {
    /// The term of a number or a `bool` of so many bits.
    pub(super) fn scalar(&mut self, value: &Symbolic, bits: u32) -> Term {
        match value {
            Symbolic::Scalar(term) => *term,
            Symbolic::Choice(cases) => cases.iter().fold(Term::FALSE, |others, (when, case)| {
                let own = self.scalar(case, bits);
                self.terms.select(*when, own, others)
            }),
            _ => self.terms.unknown(bits),
        }
    }

    /// Runs the first arm that matches, as one always does.
    pub(super) fn choose_arm(
        &mut self,
        subject: &Symbolic,
        arms: &[(PatternId, ExprId)],
        scope: &Scope,
    ) -> Option<Symbolic> {
        let (mut unmatched, mut cases) = (Term::TRUE, Vec::new());
        for (number, &(pattern, body)) in (1..).zip(arms) {
            let mut bound = scope.clone();
            let matches = match self.bind(pattern, subject, &mut bound) {
                Term::FALSE => continue,
                _ if number == arms.len() => Term::TRUE,
                matches => matches,
            };
            cases.push((self.terms.and(unmatched, matches), (body, bound)));
            let differs = self.terms.not(matches);
            unmatched = self.terms.and(unmatched, differs);
        }
        self.branch(cases, |this, (body, bound)| this.evaluate(body, &bound))
    }

    /// When the value matches. Unless that is never, the scope gains the pattern's variables.
    fn bind(&mut self, id: PatternId, value: &Symbolic, scope: &mut Scope) -> Term {
        let program = self.program;
        let (wanted, parts) = match &program.patterns[id] {
            Pattern::Wildcard => return Term::TRUE,
            &Pattern::Bind(local) => {
                let value = match value {
                    // So that its uses agree with each other.
                    Symbolic::Any => self.anything(&Closed::new(program, program.locals[local].ty)),
                    _ => value.clone(),
                };
                *scope = scope.with(Binding::Local(local, value));
                return Term::TRUE;
            }
            &Pattern::Number(_, bits) => {
                let literal = Symbolic::Scalar(self.terms.constant(bits));
                return self.equal(value, &literal);
            }
            &Pattern::Bool(truth) => {
                return self.equal(value, &Symbolic::Scalar(Term::truth(truth)));
            }
            Pattern::Text(bytes) => {
                let literal = Symbolic::text(&mut self.terms, bytes);
                return self.equal(value, &literal);
            }
            &Pattern::Suc(inner) => {
                let number = self.scalar(value, 64);
                let positive = is_nonzero(&mut self.terms, number);
                let less =
                    Symbolic::Scalar(self.terms.apply(Operator::Subtract, number, Term::TRUE));
                let matches = self.bind(inner, &less, scope);
                return self.terms.and(positive, matches);
            }
            Pattern::Tuple(parts) => (None, parts),
            Pattern::Construct(constructor, parts) => (Some(*constructor), parts),
        };
        let mut found: Option<(Term, Rc<[Symbolic]>)> = None;
        for (mut when, case) in value.cases() {
            let fields = match case {
                Symbolic::Tuple(fields) if wanted.is_none() && fields.len() == parts.len() => {
                    fields
                }
                Symbolic::Construct(own, fields) if wanted == Some(own) => fields,
                Symbolic::Any => {
                    let perhaps = self.terms.unknown(1);
                    when = self.terms.and(when, perhaps);
                    vec![Symbolic::Any; parts.len()].into()
                }
                _ => continue,
            };
            found = Some(match found {
                Some((earlier, others)) => (
                    self.terms.or(earlier, when),
                    Symbolic::merge_all(&mut self.terms, when, &fields, &others),
                ),
                None => (when, fields),
            });
        }
        let Some((when, fields)) = found else { return Term::FALSE };
        parts.iter().zip(&*fields).fold(when, |so_far, (&part, field)| {
            let matches = self.bind(part, field, scope);
            self.terms.and(so_far, matches)
        })
    }

    pub(super) fn equal(&mut self, a: &Symbolic, b: &Symbolic) -> Term {
        if self.take_step().is_none() {
            return Term::FALSE;
        }
        let parts: Vec<_> = match (a, b) {
            (Symbolic::Choice(cases), other) | (other, Symbolic::Choice(cases)) => {
                return cases.iter().fold(Term::FALSE, |others, (when, case)| {
                    let same = self.equal(case, other);
                    self.terms.select(*when, same, others)
                });
            }
            (Symbolic::Scalar(a), Symbolic::Scalar(b)) => return self.terms.equal(*a, *b),
            (Symbolic::Text(a), Symbolic::Text(b)) => (0..a.len().max(b.len()))
                .map(|at| self.terms.equal(byte(a, at), byte(b, at)))
                .collect(),
            (Symbolic::Construct(a, _), Symbolic::Construct(b, _)) if a != b => return Term::FALSE,
            (Symbolic::Buf(_, a), Symbolic::Buf(_, b))
            | (Symbolic::Packet(a), Symbolic::Packet(b)) => return a.equals(&mut self.terms, b),
            (Symbolic::Tuple(a), Symbolic::Tuple(b))
            | (Symbolic::Vector(a), Symbolic::Vector(b))
            | (Symbolic::Construct(_, a), Symbolic::Construct(_, b)) => {
                a.iter().zip(&**b).map(|(a, b)| self.equal(a, b)).collect()
            }
            _ => return self.terms.unknown(1),
        };
        self.terms.all(parts)
    }

    pub(super) fn primitive(
        &mut self,
        primitive: Primitive,
        operands: &[Symbolic],
        span: Span,
    ) -> Option<Symbolic> {
        let mut term = |index: usize, bits| self.scalar(&operands[index], bits);
        let result = match primitive {
            Primitive::Arithmetic(operator, ty) => {
                let operands = [term(0, ty.bits()), term(1, ty.bits())];
                let [a, b] =
                    operands.map(|it| narrow::under(&mut self.terms, self.state.guard, it));
                let checked = self.terms.arithmetic(operator, ty, a, b);
                let (result, most) = (self.check(checked, span)?, self.terms.range(a).max());
                match (operator, ty) {
                    (Arithmetic::Subtract, NumberType::Nat) => {
                        narrow::below(&mut self.terms, result, most)
                    }
                    _ => result,
                }
            }
            Primitive::Order(order, ty) => {
                let (a, b) = (term(0, ty.bits()), term(1, ty.bits()));
                self.terms.order(order, ty, a, b)
            }
            Primitive::Equal => self.equal(&operands[0], &operands[1]),
            Primitive::Not => {
                let truth = term(0, 1);
                self.terms.not(truth)
            }
            Primitive::Negate(ty) => {
                let number = term(0, ty.bits());
                let checked = self.terms.negate(ty, number);
                self.check(checked, span)?
            }
            Primitive::Complement(ty) => {
                let word = term(0, ty.bits());
                self.terms.complement(ty, word)
            }
            Primitive::Convert { from, to } => {
                let number = term(0, from.bits());
                let checked = self.terms.convert(from, to, number);
                self.check(checked, span)?
            }
            Primitive::Assert => {
                let holds = term(0, 1);
                let fails = self.terms.not(holds);
                self.end_if(fails, Ending::Fault(FaultKind::AssertionFailed), span)?;
                return Some(Symbolic::unit());
            }
            Primitive::StrLen
            | Primitive::StrByte
            | Primitive::StrMatches
            | Primitive::StrAppend(_) => return Some(self.on_text(primitive, operands)),
            Primitive::Str(op) => return self.make_text(op, operands),
            Primitive::Buf(op) => return self.on_buf(op, operands, span),
            Primitive::Vec(op) => return self.on_vector(op, operands, span),
            Primitive::RegexStep(automaton) => {
                let (state, symbol) = (term(0, 16), term(1, 16));
                regex::step(&mut self.terms, &self.program.automata[automaton], state, symbol)
            }
            Primitive::Map(_) => return self.end(Ending::Unmodelled("a map"), span),
            Primitive::System(_) => return self.end(Ending::Unmodelled("the system"), span),
            Primitive::PacketRead(..)
            | Primitive::PacketLen
            | Primitive::PacketBytes(_)
            | Primitive::PacketSetBytes
            | Primitive::PacketHas
            | Primitive::PacketMatches
            | Primitive::PacketWrite(..)
            | Primitive::PacketChecksum(_)
            | Primitive::PacketOffloaded
            | Primitive::PacketStr(_) => return self.on_packet(primitive, operands, span),
        };
        Some(Symbolic::Scalar(result))
    }

    fn check(&mut self, checked: Checked, span: Span) -> Option<Term> {
        for (kind, when) in checked.faults {
            self.end_if(when, Ending::Fault(kind), span)?;
        }
        Some(checked.value)
    }

    fn on_text(&mut self, primitive: Primitive, operands: &[Symbolic]) -> Symbolic {
        Symbolic::Scalar(match (primitive, operands) {
            (Primitive::StrLen, [Symbolic::Text(text)]) => length(&mut self.terms, text),
            (Primitive::StrByte, [Symbolic::Text(text), at]) => {
                let at = self.scalar(at, 64);
                pick(&mut self.terms, at, text.len(), |_, at| text[at])
            }
            (Primitive::StrMatches, [Symbolic::Text(text), at, Symbolic::Text(part)]) => {
                let at = self.scalar(at, 64);
                pick(&mut self.terms, at, text.len() + 1, |terms, at| holds(terms, text, at, part))
            }
            (Primitive::StrAppend(size), [Symbolic::Text(first), Symbolic::Text(second)]) => {
                let terms = &mut self.terms;
                let (split, count) = (length(terms, first), first.len() + second.len());
                let joined = (0..count.min(size as usize - 1)).map(|at| {
                    pick(terms, split, first.len() + 1, |_, split| {
                        at.checked_sub(split).map_or(byte(first, at), |at| byte(second, at))
                    })
                });
                return Symbolic::Text(joined.collect());
            }
            _ => return Symbolic::Any,
        })
    }
}

pub(super) fn is_nonzero(terms: &mut Terms, number: Term) -> Term {
    let is_zero = terms.equal(number, Term::FALSE);
    terms.not(is_zero)
}

pub(super) fn length(terms: &mut Terms, text: &[Term]) -> Term {
    text.iter().zip(1..).fold(Term::FALSE, |shorter, (&byte, count)| {
        let (present, count) = (is_nonzero(terms, byte), terms.constant(count));
        terms.select(present, count, shorter)
    })
}

/// The item at an index, or zero from `count` on.
fn pick(
    terms: &mut Terms,
    index: Term,
    count: usize,
    mut item: impl FnMut(&mut Terms, usize) -> Term,
) -> Term {
    (0..count).fold(Term::FALSE, |others, at| {
        let literal = terms.constant(at as u64);
        match terms.equal(index, literal) {
            Term::FALSE => others,
            is_here => {
                let own = item(terms, at);
                terms.select(is_here, own, others)
            }
        }
    })
}

fn holds(terms: &mut Terms, text: &[Term], at: usize, part: &[Term]) -> Term {
    let starts_inside = at.checked_sub(1).map_or(Term::TRUE, |last| is_nonzero(terms, text[last]));
    part.iter().zip(at..).fold(starts_inside, |so_far, (&wanted, at)| {
        let (is_over, same) =
            (terms.equal(wanted, Term::FALSE), terms.equal(wanted, byte(text, at)));
        let agrees = terms.or(is_over, same);
        terms.and(so_far, agrees)
    })
}
