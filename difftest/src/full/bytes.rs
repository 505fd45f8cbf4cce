//! `Buf`s, the packets that are made of them, and the changes that they share with strings.

use super::Generator;
use super::bulk::builtin;
use super::packet::has;
use crate::syntax::{Expr, Form, Helper, NAT, Ty, U8, U64};

/// Sizes at and beside a word, a short copy, headroom and a long copy, each with its weight.
const SIZES: [(u64, u32); 14] = [
    (2, 1),
    (4, 3),
    (8, 8),
    (6, 9),
    (6, 20),
    (8, 32),
    (10, 33),
    (6, 47),
    (10, 64),
    (5, 100),
    (4, 128),
    (6, 129),
    (2, 300),
    (1, 1000),
];

fn room(ty: &Ty) -> u32 {
    match *ty {
        Ty::Buf(size) => size,
        Ty::Text(size) => size - 1,
        _ => unreachable!("the type of a string or a `Buf`"),
    }
}

fn length(bytes: &Expr) -> Expr {
    builtin("Buf.len", [bytes.clone()], &NAT)
}

impl Generator<'_> {
    pub(super) fn new_buf_type(&mut self) -> Ty {
        Ty::Buf(self.random.weighted(&SIZES))
    }

    /// Mostly one that the program has already.
    pub(super) fn buf_type(&mut self) -> Ty {
        let own: Vec<_> =
            self.bulks.iter().filter(|ty| matches!(ty, Ty::Buf(_))).cloned().collect();
        let own = self.random.try_pick(&own).filter(|_| self.random.percent(75));
        own.unwrap_or_else(|| self.new_buf_type())
    }

    pub(super) fn any_buf(&mut self, size: u64) -> Expr {
        let ty = self.buf_type();
        self.expr(&ty, size)
    }

    pub(super) fn constant_buf(&mut self, ty: &Ty) -> Expr {
        let text = self.text_literal(&Ty::Text(room(ty) + 1));
        let bytes = builtin("Buf.of_str", [text], ty);
        match self.random.index(6) {
            0 => Expr::empty_buf(ty),
            1 => builtin("Buf.push", [bytes, Expr::number(&U8, 0)], ty),
            _ => bytes,
        }
    }

    /// A count or a place for a string or a `Buf`: within it, at its end, or far past it.
    pub(super) fn count_for(&mut self, ty: &Ty) -> Expr {
        self.position(&Ty::Text(room(ty) + 1))
    }

    pub(super) fn buf(&mut self, ty: &Ty, size: u64) -> Expr {
        self.spent += self.copies * u64::from(4 + room(ty) / 16);
        match self.random.index(12) {
            0..4 if size > 0 => {
                let old = if self.random.percent(70) { ty.clone() } else { self.buf_type() };
                let old = self.expr(&old, size / 2);
                self.bytes_from(old, ty, size / 2)
            }
            0..3 if let Some(old) = self.variable(|found| matches!(found, Ty::Buf(_))) => {
                self.bytes_from(old, ty, 0)
            }
            0..8 if let Some(packet) = self.packet() => self.packet_bytes(packet, ty),
            4 if self.theme.strings => builtin("Buf.of_str", [self.any_text(size / 2)], ty),
            5 if self.copies == 1 => {
                let digits = builtin("Str.of_nat", [self.number_leaf(&NAT)], &Ty::Text(21));
                builtin("Buf.of_str", [digits], ty)
            }
            0..9 => {
                let whole = Ty::Text(room(ty) + 1);
                let text = Expr::new(whole, Form::Text(self.letters(room(ty) as usize)), []);
                let at = self.number_leaf(&U8).by("%", 5).cast(&NAT);
                builtin("Buf.sub", [builtin("Buf.of_str", [text], ty), at, self.count_for(ty)], ty)
            }
            9 => Expr::choose(self.coin(), self.constant_buf(ty), self.constant_buf(ty)),
            _ => self.constant_buf(ty),
        }
    }

    fn packet_bytes(&mut self, packet: Expr, ty: &Ty) -> Expr {
        let (at, count) = (self.offset(&packet, false), self.count_for(ty));
        self.shared(at, |this, at| {
            this.shared(count, |this, count| {
                let mut is_there = has(&packet, at.clone(), 0);
                is_there.parts[3] = count.clone();
                let bytes = builtin("Packet.bytes", [packet.clone(), at, count], ty);
                if this.dares() {
                    return bytes;
                }
                let all = builtin("Packet.len", [packet.clone()], &NAT);
                let whole = builtin("Packet.bytes", [packet, Expr::number(&NAT, 0), all], ty);
                Expr::choose(is_there, bytes, whole)
            })
        })
    }

    pub(super) fn changed_bytes(&mut self, old: Expr, size: u64) -> Expr {
        let ty = old.ty.clone();
        match ty {
            Ty::Buf(_) if self.random.percent(8) => {
                Expr::call(Form::Helper(Helper::Doubled), [old], ty)
            }
            _ => self.bytes_from(old, &ty, size),
        }
    }

    /// A string that is made from another, or a `Buf` from a `Buf`.
    pub(super) fn bytes_from(&mut self, old: Expr, ty: &Ty, size: u64) -> Expr {
        let is_text = matches!(ty, Ty::Text(_));
        let [push, append, sub] = match is_text {
            true => ["Str.push", "Str.append", "Str.sub"],
            false => ["Buf.push", "Buf.append", "Buf.sub"],
        };
        match self.random.index(10) {
            0 | 1 if is_text => builtin("Str.lower", [old], ty),
            0..4 => builtin(push, [old, self.expr(&U8, size)], ty),
            4 | 5 => builtin(append, [old, self.addition(ty)], ty),
            6 | 7 => builtin(append, [self.addition(ty), old], ty),
            8 => builtin(sub, [old, Expr::number(&NAT, 0), self.count_for(ty)], ty),
            _ => {
                let at = self.count_for(&old.ty);
                builtin(sub, [old, at, self.count_for(ty)], ty)
            }
        }
    }

    /// What is added at one end. It is often short, since that is what headroom is for.
    fn addition(&mut self, to: &Ty) -> Expr {
        let short = self.random.pick(&[2, 9, room(to) / 2 + 1]);
        match (to, self.random.index(5)) {
            (_, 0 | 1) if let Some(other) = self.variable(|found| found == to) => other,
            (Ty::Text(_), 2) => self.text_literal(&Ty::Text(short)),
            (Ty::Text(_), _) => builtin("Str.of_nat", [self.number_leaf(&NAT)], &Ty::Text(short)),
            (_, 2) => self.constant_buf(&Ty::Buf(short)),
            _ => self.expr(&Ty::Buf(short), 0),
        }
    }

    /// A change that has no effect, for `Map.update`. Both operands may be repeated.
    pub(super) fn combined_bufs(&mut self, old: Expr, other: Expr) -> Expr {
        let ty = old.ty.clone();
        match self.random.index(4) {
            0 => builtin("Buf.push", [old, length(&other).cast(&U8)], &ty),
            1 => builtin("Buf.sub", [old, Expr::number(&NAT, 1), length(&other)], &ty),
            2 => builtin("Buf.append", [other, old], &ty),
            _ => builtin("Buf.append", [old, other], &ty),
        }
    }

    /// A number that tells something of a `Buf`.
    pub(super) fn digest_buf(&mut self, bytes: Expr) -> Expr {
        self.spent += 8 * self.copies;
        match self.random.index(10) {
            0..3 => self.through_packet(bytes),
            3 if self.dares() => {
                let at = self.count_for(&bytes.ty);
                builtin("Buf.byte", [bytes, at], &U8)
            }
            _ => self.held(bytes, |this, bytes| {
                let at = match this.random.percent(60) {
                    true => length(&bytes).by("-", 1),
                    false => this.number_leaf(&NAT).infix("%", length(&bytes)),
                };
                let byte = builtin("Buf.byte", [bytes.clone(), at], &U8).cast(&U64);
                let both = length(&bytes).cast(&U64).by("*", 257).infix("+", byte);
                Expr::choose(length(&bytes).by("==", 0), this.literal(&U64), both)
            }),
        }
    }

    /// A `u64` that is read from a packet of the bytes, or on some runs from another packet.
    fn through_packet(&mut self, bytes: Expr) -> Expr {
        self.note("Packet.of_buf");
        let mut packet = builtin("Packet.of_buf", [bytes], &Ty::Packet);
        if self.random.percent(60)
            && let Some(other) = self.packet()
        {
            self.note("packet chosen at run time");
            packet = Expr::choose(self.coin(), packet, other);
        }
        // It cannot be written, so it is in scope only where nothing writes a packet.
        let is_in_scope = !self.theme.writes && self.copies == 1 && self.random.percent(40);
        let read = |this: &mut Self, packet: Expr| {
            let number = this.number_from(packet.clone());
            let read = if is_in_scope { this.parsed(number) } else { number.cast(&U64) };
            let least = if this.dares() { 0 } else { this.random.pick(&[8, 32, 40]) };
            let short = builtin("Packet.len", [packet.clone()], &NAT).cast(&U64);
            Expr::choose(has(&packet, Expr::number(&NAT, 0), least), read, short)
        };
        if is_in_scope { self.named(packet, read) } else { self.held(packet, read) }
    }

    /// Hands the newest packet to other rules and functions.
    fn parsed(&mut self, number: Expr) -> Expr {
        let more = self.expr(&U64, 2);
        self.mix(number.cast(&U64), more)
    }

    pub(super) fn set_packet_bytes(&mut self, packet: Expr, size: u64) -> Expr {
        let (at, bytes) = (self.offset(&packet, false), self.any_buf(size));
        self.shared(at, |this, at| {
            this.held(bytes, |this, bytes| {
                let mut is_there = has(&packet, at.clone(), 0);
                is_there.parts[3] = length(&bytes);
                let write = builtin("Packet.set_bytes", [packet, at, bytes], &Ty::UNIT);
                match this.dares() {
                    true => write,
                    false => Expr::choose(is_there, write, Expr::tuple(Vec::new())),
                }
            })
        })
    }
}
