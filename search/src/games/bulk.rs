//! The primitives that make strings, and those on `Buf`s, on packets made of them, and on vectors.

use super::bytes::Bytes;
use super::machine::{Ending, Machine};
use super::value::Symbolic;
use crate::solver::{Operator, Term};
use sysr_frontend::Span;
use sysr_frontend::core::{BufOp, Endian, FaultKind, Primitive, StrOp, VecOp};

/// Each change copies a vector, so the work of making one is quadratic.
pub(super) const MOST_ITEMS: u32 = 1024;
pub(super) const LONG_VECTOR: Ending = Ending::Unmodelled("a vector of more than 1,024 items");

impl Machine<'_> {
    /// Acts on each shape that a string, a `Buf`, a packet or a vector may have.
    fn with_shape(
        &mut self,
        value: &Symbolic,
        mut act: impl FnMut(&mut Self, Symbolic) -> Option<Symbolic>,
    ) -> Option<Symbolic> {
        self.branch(value.cases(), |this, case| {
            // Only induction has such a value, and then it leaves every site to the game.
            if let Symbolic::Any = case {
                this.gave_up = Some("the size of a value is not known");
            }
            this.take_step()?;
            act(this, case)
        })
    }

    /// The action is also given the size of a `Buf`.
    fn with_bytes(
        &mut self,
        value: &Symbolic,
        mut act: impl FnMut(&mut Self, Bytes, Option<u32>) -> Option<Symbolic>,
    ) -> Option<Symbolic> {
        self.with_shape(value, |this, case| match case {
            Symbolic::Text(text) => {
                let bytes = Bytes::of_text(&mut this.terms, &text);
                act(this, bytes, None)
            }
            Symbolic::Buf(size, bytes) => act(this, bytes, Some(size)),
            Symbolic::Packet(bytes) => act(this, bytes, None),
            _ => None,
        })
    }

    fn stay_in_bounds(&mut self, is_inside: Term, span: Span) -> Option<()> {
        let is_outside = self.terms.not(is_inside);
        self.end_if(is_outside, Ending::Fault(FaultKind::OutOfBounds), span)
    }

    /// The part that `bytes, at, count` name.
    fn named_part(&mut self, bytes: &Bytes, of: &[Symbolic], room: usize) -> Bytes {
        let (at, count) = (self.scalar(&of[1], 64), self.scalar(&of[2], 64));
        bytes.part(&mut self.terms, at, count, room)
    }

    fn pushed(&mut self, bytes: &Bytes, byte: &Symbolic, room: usize) -> Bytes {
        let byte = self.scalar(byte, 8);
        let one = Bytes::all(&mut self.terms, &[byte]);
        bytes.append(&mut self.terms, &one, room)
    }

    /// So many bytes from an offset, which must all be there.
    fn read(&mut self, bytes: &Bytes, at: &Symbolic, count: u32, span: Span) -> Option<Vec<Term>> {
        let (at, wanted) = (self.scalar(at, 64), self.terms.constant(count.into()));
        let is_inside = bytes.has(&mut self.terms, at, wanted);
        self.stay_in_bounds(is_inside, span)?;
        Some(bytes.window(&mut self.terms, at, count as usize))
    }

    pub(super) fn make_text(&mut self, op: StrOp, of: &[Symbolic]) -> Option<Symbolic> {
        let room = match op {
            StrOp::Push(size) | StrOp::OfNat(size) | StrOp::OfBuf(size) => size as usize - 1,
            StrOp::Sub(size) | StrOp::Lower(size) => size.unwrap_or(u32::MAX) as usize - 1,
        };
        let finish =
            |this: &mut Self, made: Bytes| Some(Symbolic::Text(made.text(&mut this.terms, room)));
        if let StrOp::OfNat(_) = op {
            let number = self.scalar(&of[0], 64);
            let digits = Bytes::digits(&mut self.terms, number);
            return finish(self, digits);
        }
        self.with_bytes(&of[0], |this, first, _| {
            let made = match op {
                StrOp::Push(_) => this.pushed(&first, &of[1], room),
                StrOp::Sub(_) => this.named_part(&first, of, room),
                StrOp::Lower(_) => first.lower(&mut this.terms),
                StrOp::OfNat(_) | StrOp::OfBuf(_) => first,
            };
            finish(this, made)
        })
    }

    pub(super) fn on_buf(&mut self, op: BufOp, of: &[Symbolic], span: Span) -> Option<Symbolic> {
        if let BufOp::Empty(size) = op {
            return Some(Symbolic::Buf(size, Bytes::all(&mut self.terms, &[])));
        }
        self.with_bytes(&of[0], |this, first, own| {
            Some(match op {
                BufOp::Len => Symbolic::Scalar(first.length),
                BufOp::Byte => Symbolic::Scalar(this.read(&first, &of[1], 1, span)?[0]),
                BufOp::AsPacket => Symbolic::Packet(first),
                BufOp::Empty(size) | BufOp::OfStr(size) => {
                    Symbolic::Buf(size, first.cut(&mut this.terms, size as usize))
                }
                BufOp::Push(size) => {
                    let size = size.or(own)?;
                    Symbolic::Buf(size, this.pushed(&first, &of[1], size as usize))
                }
                BufOp::Sub(size) => {
                    let size = size.or(own)?;
                    Symbolic::Buf(size, this.named_part(&first, of, size as usize))
                }
                BufOp::Append(size) => {
                    let size = size.or(own)?;
                    this.with_bytes(&of[1], |this, second, _| {
                        Some(Symbolic::Buf(
                            size,
                            first.append(&mut this.terms, &second, size as usize),
                        ))
                    })?
                }
            })
        })
    }

    /// The client gives no packets, so each is made of a `Buf`.
    pub(super) fn on_packet(
        &mut self,
        primitive: Primitive,
        of: &[Symbolic],
        span: Span,
    ) -> Option<Symbolic> {
        let has_part = |this: &mut Self, packet: &Bytes| {
            let (at, count) = (this.scalar(&of[1], 64), this.scalar(&of[2], 64));
            packet.has(&mut this.terms, at, count)
        };
        let whole_part = |this: &mut Self, packet: &Bytes, room: u32| {
            let is_inside = has_part(this, packet);
            this.stay_in_bounds(is_inside, span)?;
            Some(this.named_part(packet, of, room as usize))
        };
        self.with_bytes(&of[0], |this, packet, _| {
            Some(match primitive {
                Primitive::PacketLen => Symbolic::Scalar(packet.length),
                Primitive::PacketHas => Symbolic::Scalar(has_part(this, &packet)),
                Primitive::PacketRead(ty, endian) => {
                    let mut bytes = this.read(&packet, &of[1], ty.bits() / 8, span)?;
                    if endian == Endian::Little {
                        bytes.reverse();
                    }
                    Symbolic::Scalar(bytes.into_iter().reduce(|high, low| {
                        let high = this.terms.apply_by(Operator::ShiftLeft, high, 8);
                        this.terms.apply(Operator::Or, high, low)
                    })?)
                }
                Primitive::PacketMatches => this.with_bytes(&of[2], |this, wanted, _| {
                    let (at, terms) = (this.scalar(&of[1], 64), &mut this.terms);
                    let found = packet.part(terms, at, wanted.length, wanted.terms.len());
                    let tests =
                        [packet.has(terms, at, wanted.length), found.equals(terms, &wanted)];
                    Some(Symbolic::Scalar(terms.all(tests)))
                })?,
                Primitive::PacketStr(size) => {
                    let bytes = whole_part(this, &packet, size - 1)?;
                    Symbolic::Text(bytes.text(&mut this.terms, size as usize - 1))
                }
                Primitive::PacketBytes(size) => {
                    Symbolic::Buf(size, whole_part(this, &packet, size)?)
                }
                Primitive::PacketOffloaded => {
                    return this.end(Ending::Unmodelled("`Packet.is_offloaded`"), span);
                }
                _ => return this.end(Ending::Unmodelled("a write to a packet"), span),
            })
        })
    }

    pub(super) fn on_vector(&mut self, op: VecOp, of: &[Symbolic], span: Span) -> Option<Symbolic> {
        let copies = |item: &Symbolic, count| Symbolic::Vector(vec![item.clone(); count].into());
        if let VecOp::Fill(length) = op {
            self.end_if(Term::truth(length > MOST_ITEMS), LONG_VECTOR, span)?;
            return Some(copies(&of[0], length as usize));
        }
        self.with_shape(&of[0], |this, vector| {
            let Symbolic::Vector(items) = vector else { return None };
            Some(match op {
                VecOp::Len => Symbolic::Scalar(this.terms.constant(items.len() as u64)),
                VecOp::Fill(_) | VecOp::FillLike => copies(&of[1], items.len()),
                VecOp::Get => {
                    let places = this.places(&of[1], items.len(), span)?;
                    let (&(last, _), others) = places.split_last()?;
                    others.iter().fold(items[last].clone(), |rest, &(at, is_here)| {
                        Symbolic::merge(&mut this.terms, is_here, &items[at], &rest)
                    })
                }
                VecOp::Set => {
                    let mut items = items.to_vec();
                    for (at, is_here) in this.places(&of[1], items.len(), span)? {
                        items[at] = Symbolic::merge(&mut this.terms, is_here, &of[2], &items[at]);
                    }
                    Symbolic::Vector(items.into())
                }
            })
        })
    }

    /// The positions that an index may name, and when it does.
    fn places(
        &mut self,
        index: &Symbolic,
        length: usize,
        span: Span,
    ) -> Option<Vec<(usize, Term)>> {
        let (index, end) = (self.scalar(index, 64), self.terms.constant(length as u64));
        let is_inside = self.terms.less(index, end);
        self.stay_in_bounds(is_inside, span)?;
        let range = self.terms.range(index);
        let places = (range.min()..=range.max().min(length as u64 - 1)).map(|at| {
            let literal = self.terms.constant(at);
            (at as usize, self.terms.equal(index, literal))
        });
        Some(places.filter(|&(_, is_here)| is_here != Term::FALSE).collect())
    }
}
