//! Strings of many sizes, and the operations on them.

use super::Generator;
use super::packet::has;
use crate::syntax::{Expr, Form, NAT, Ty, U8};
use std::rc::Rc;

/// Sizes at and beside a word, the stack and a long path, each with its weight.
const SIZES: [(u64, u32); 14] = [
    (4, 1),
    (6, 2),
    (8, 4),
    (6, 7),
    (16, 8),
    (10, 9),
    (20, 16),
    (8, 17),
    (6, 24),
    (5, 33),
    (3, 64),
    (2, 256),
    (1, 513),
    (1, 1024),
];
const PHRASES: [&[u8]; 7] =
    [b"", b"a", b"ab", b"GET", b"Host: ", b"\xff\x80\x01\"", b"HTTP/1.1 200 OK"];
/// The library's searches take a step for each byte of a `Str`.
const LARGEST_SEARCHED: u32 = 33;

fn size(text: &Ty) -> u32 {
    if let Ty::Text(size) = text { *size } else { unreachable!("a string's type") }
}

/// Each matches some of the strings that programs have, and not others.
const TESTS: [&str; 4] = [
    r#"Regex.test "[a-m][^a-m]""#,
    r#"Regex.test "^.?$|\\d\\d""#,
    r#"Regex.test "(?i)^[a-p]+.$""#,
    r#"Regex.test "\\b[\\x80-\\xff]|[aeiou].*[0-9t]""#,
];

impl Generator<'_> {
    /// A program keeps to a few sizes, so that its strings meet.
    pub(super) fn text_type(&mut self) -> Ty {
        if self.texts.len() < 3 && self.random.percent(100 >> (2 * self.texts.len())) {
            let size = match self.random.percent(4) {
                true => self.random.mostly_low(1..=1024) as u32,
                false => self.random.weighted(&SIZES),
            };
            self.texts.push(Ty::Text(size));
        }
        self.random.pick(&self.texts)
    }

    /// Bytes that fit the type. Long ones fill it, or nearly, and differ only in a late byte.
    pub(super) fn phrase(&mut self, ty: &Ty) -> Rc<[u8]> {
        let room = size(ty) as usize - 1;
        if self.random.percent(70) {
            let phrase = self.random.pick(&PHRASES);
            return phrase[..phrase.len().min(room)].into();
        }
        let length = room.saturating_sub(self.random.pick(&[0, 0, 1, 8, room / 2]));
        if self.random.percent(30) {
            return self.letters(length);
        }
        let mut bytes: Vec<_> = b"ab".iter().copied().cycle().take(length).collect();
        if let Some(last) = bytes.last_mut().filter(|_| self.random.percent(40)) {
            *last = b'z';
        }
        bytes.into()
    }

    /// Letters of both cases and their neighbours, in an order that shows a shift.
    pub(super) fn letters(&mut self, length: usize) -> Rc<[u8]> {
        let first = self.random.index(61);
        (0..length).map(|at| b'@' + ((first + 7 * at) % 61) as u8).collect()
    }

    pub(super) fn text_literal(&mut self, ty: &Ty) -> Expr {
        Expr::new(ty.clone(), Form::Text(self.phrase(ty)), [])
    }

    /// What a packet is tested for. Only there may a literal hold a zero.
    pub(super) fn sought_text(&mut self) -> Expr {
        match self.random.index(8) {
            0..4 if self.theme.strings => self.any_text(0),
            0 => Expr::new(Ty::BYTES, Form::Text(b"\x00\xff\x80\x00"[..].into()), []),
            _ => Expr::new(Ty::BYTES, Form::Text(self.random.pick(&PHRASES).into()), []),
        }
    }

    pub(super) fn any_text(&mut self, size: u64) -> Expr {
        let ty = self.text_type();
        self.expr(&ty, size)
    }

    /// A string that is seldom known before the run.
    pub(super) fn text(&mut self, ty: &Ty, effort: u64) -> Expr {
        if !self.theme.strings || (effort == 0 && !self.affords(0) && self.random.percent(60)) {
            return self.text_literal(ty);
        }
        self.spent += self.copies * (4 + u64::from(size(ty)) / 8);
        match self.random.index(14) {
            10 => Expr::call(Form::Builtin("Str.of_nat"), [self.number_leaf(&NAT)], ty.clone()),
            11 if self.theme.bulk && effort > 0 => {
                Expr::call(Form::Builtin("Buf.to_str"), [self.any_buf(effort / 2)], ty.clone())
            }
            11.. if effort > 0 => {
                let old = self.any_text(effort / 2);
                self.bytes_from(old, ty, 0)
            }
            0..4 if let Some(packet) = self.packet() => self.packet_text(packet, ty),
            0..6 if effort > 0 || self.random.percent(30) => {
                let parts = [self.any_text(effort / 2), self.any_text(effort / 2)];
                Expr::call(Form::Builtin("Str.append"), parts, ty.clone())
            }
            0..8 => {
                let number = self.number_leaf(&U8);
                let condition = self.compare_to_constant(number);
                Expr::choose(condition, self.text_literal(ty), self.text_literal(ty))
            }
            _ => self.text_literal(ty),
        }
    }

    fn packet_text(&mut self, packet: Expr, ty: &Ty) -> Expr {
        let count = match self.random.index(4) {
            0 => Expr::number(&NAT, self.random.between(0, 20)),
            _ => self.position(ty),
        };
        let at = self.offset(&packet, false);
        self.shared(at, |this, at| {
            this.shared(count, |this, count| {
                let mut is_there = has(&packet, at.clone(), 0);
                is_there.parts[3] = count.clone();
                let text = Expr::call(Form::Builtin("Packet.str"), [packet, at, count], ty.clone());
                if this.dares() {
                    text
                } else {
                    Expr::choose(is_there, text, this.text_literal(ty))
                }
            })
        })
    }

    /// A place in a string, at its end, or far past it.
    pub(super) fn position(&mut self, text: &Ty) -> Expr {
        let size = i128::from(size(text));
        match self.random.index(10) {
            0..2 => Expr::number(&NAT, self.random.between(0, 3)),
            2..4 => Expr::number(&NAT, (size - self.random.between(-1, 9)).max(0)),
            4 => self.number_leaf(&NAT),
            5..7 => self.number_leaf(&NAT).by("%", size + 2),
            _ => self.number_leaf(&U8).by("&", self.random.pick(&[1, 3, 15])).cast(&NAT),
        }
    }

    /// A number that tells something of a string.
    pub(super) fn measure(&mut self, text: Expr) -> Expr {
        match self.random.index(5) {
            0 | 1 => Expr::call(Form::Builtin("Str.len"), [text], NAT),
            2 | 3 => {
                let at = self.position(&text.ty);
                Expr::call(Form::Builtin("Str.byte"), [text, at], U8)
            }
            _ => {
                let test = self.text_test(text);
                Expr::choose(test, self.literal(&U8), self.literal(&U8))
            }
        }
    }

    pub(super) fn text_condition(&mut self) -> Option<Expr> {
        let text = self.theme.strings.then(|| self.any_text(0))?;
        Some(self.text_test(text))
    }

    fn text_test(&mut self, text: Expr) -> Expr {
        self.spent += self.copies * (4 + u64::from(size(&text.ty)) / 4);
        let is_searched = size(&text.ty) <= LARGEST_SEARCHED && self.copies == 1;
        let function = match self.random.index(if self.theme.library { 12 } else { 5 }) {
            0 | 1 => {
                let other = self.expr(&text.ty, 0);
                return text.infix(self.random.pick(&["==", "!="]), other);
            }
            2..5 => {
                let (at, part) = (self.position(&text.ty), self.any_text(0));
                return Expr::call(Form::Builtin("Str.matches"), [text, at, part], Ty::Bool);
            }
            5 | 6 if is_searched => "Str.contains",
            8 if is_searched => {
                self.note("regular expression");
                return Expr::call(Form::Builtin(self.random.pick(&TESTS)), [text], Ty::Bool);
            }
            7 if is_searched => {
                self.note("library call");
                let parts = [text, self.any_text(0)];
                let found = Expr::call(Form::Builtin("Str.find"), parts, Ty::Option(NAT.into()));
                return self.coerce(found, &Ty::Bool);
            }
            _ => self.random.pick(&["Str.starts_with", "Str.ends_with", "Str.equal"]),
        };
        self.note("library call");
        Expr::call(Form::Builtin(function), [text, self.any_text(0)], Ty::Bool)
    }
}
