//! Reads and writes of the packet, and tests of it.

use super::Generator;
use super::number::{COMPARISONS, kind};
use crate::syntax::{Expr, Form, NAT, Pattern, Ty, U8, U64};
use sysr_frontend::core::NumberType;

/// Each function that reads, with the type that it gives.
const READS: [(&str, NumberType); 9] = [
    ("Packet.u8", NumberType::U8),
    ("Packet.u8", NumberType::U8),
    ("Packet.u8", NumberType::U8),
    ("Packet.be16", NumberType::U16),
    ("Packet.le16", NumberType::U16),
    ("Packet.be32", NumberType::U32),
    ("Packet.le32", NumberType::U32),
    ("Packet.be64", NumberType::U64),
    ("Packet.le64", NumberType::U64),
];

const WRITES: [(&str, NumberType); 7] = [
    ("Packet.set_u8", NumberType::U8),
    ("Packet.set_be16", NumberType::U16),
    ("Packet.set_le16", NumberType::U16),
    ("Packet.set_be32", NumberType::U32),
    ("Packet.set_le32", NumberType::U32),
    ("Packet.set_be64", NumberType::U64),
    ("Packet.set_le64", NumberType::U64),
];
const CHECKSUMS: [&str; 2] = ["Packet.mend_checksum", "Packet.mend_pseudo_checksum"];

fn read((function, ty): (&'static str, NumberType), packet: &Expr, at: Expr) -> Expr {
    Expr::call(Form::Builtin(function), [packet.clone(), at], Ty::Number(ty))
}

pub(super) fn byte(packet: &Expr, at: Expr) -> Expr {
    read(READS[0], packet, at)
}

pub(super) fn has(packet: &Expr, at: Expr, count: i128) -> Expr {
    Expr::call(
        Form::Builtin("Packet.has"),
        [packet.clone(), at, Expr::number(&NAT, count)],
        Ty::Bool,
    )
}

fn length(packet: &Expr) -> Expr {
    Expr::call(Form::Builtin("Packet.len"), [packet.clone()], NAT)
}

fn moved(at: &Expr, by: i128) -> Expr {
    match at.form {
        Form::Number(start) if start + by <= u64::MAX.into() => Expr::number(&NAT, start + by),
        _ if by == 0 => at.clone(),
        _ => at.clone().by("+", by),
    }
}

/// Each matches some of the bytes that packets have, and not others.
const SEARCHES: [&str; 3] = [
    r#"Regex.contains "\\x00[^\\x00]""#,
    r#"Regex.contains "^[\\x00-\\x7f]{2}|[\\xc0-\\xff]$""#,
    r#"Regex.contains "(?s)[\\x01-\\x1f].{3}\\w""#,
];

impl Generator<'_> {
    pub(super) fn packet(&mut self) -> Option<Expr> {
        self.variable(|ty| *ty == Ty::Packet)
    }

    /// The inputs put the depth in the first four bytes.
    pub(super) fn read_depth(&mut self) -> Expr {
        let packet = self.packet().expect("a hook has a packet");
        read(("Packet.le32", NumberType::U32), &packet, Expr::number(&NAT, 0)).cast(&NAT)
    }

    /// Only an offset that is `checked` before its use is often far outside the packet.
    pub(super) fn offset(&mut self, packet: &Expr, checked: bool) -> Expr {
        let small = Expr::number(&NAT, self.random.between(0, 30));
        let wild = self.dares() || (checked && self.random.percent(40));
        match self.random.index(12) {
            0 if wild => {
                let far =
                    self.random.pick(&[1500, 3519, 0x7fff, 0xffff, 1 << 29, 1 << 32, 1 << 64]);
                Expr::number(&NAT, far - self.random.between(1, 9))
            }
            1..4 if wild => self.number_leaf(&NAT),
            1 | 2 if let Some(at) = self.carried_offset() => moved(&at, self.random.between(0, 4)),
            3 | 4 => {
                let scale = self.random.pick(&[1, 1, 2, 4]);
                let field = byte(packet, Expr::number(&NAT, self.random.between(4, 13)));
                let field = if wild { field } else { field.by("&", 7) };
                field.cast(&NAT).by("*", scale).infix("+", small)
            }
            5 => self.number_leaf(&U8).by("%", self.random.between(2, 24)).cast(&NAT),
            6 => Expr::number(&NAT, 31).infix("-", self.number_leaf(&U8).by("&", 15).cast(&NAT)),
            7 => length(packet).by("-", self.random.between(if wild { 0 } else { 8 }, 14)),
            _ => small,
        }
    }

    /// Whether `count` bytes are there, in one of the ways that people ask. It may be one short.
    fn guard(&mut self, packet: &Expr, at: &Expr, count: i128) -> Expr {
        let count = count - i128::from(self.random.percent(10));
        match self.random.index(5) {
            0 => moved(at, count).infix("<=", length(packet)),
            1 if count > 0 => length(packet).infix(">", moved(at, count - 1)),
            _ => has(packet, at.clone(), count),
        }
    }

    pub(super) fn packet_number(&mut self) -> Option<Expr> {
        self.packet().map(|packet| self.number_from(packet))
    }

    pub(super) fn number_from(&mut self, packet: Expr) -> Expr {
        let function = self.random.pick(&READS);
        self.spent += 10 * self.copies;
        let choice = self.random.index(10);
        let at = self.offset(&packet, choice >= 7);
        match choice {
            0 => length(&packet),
            1 => self.shared(at, |this, at| this.joined_bytes(&packet, &at)),
            2..7 => read(function, &packet, at),
            _ => self.shared(at, |this, at| {
                let is_there = this.guard(&packet, &at, (function.1.bits() / 8).into());
                Expr::choose(
                    is_there,
                    read(function, &packet, at),
                    this.literal(&Ty::Number(function.1)),
                )
            }),
        }
    }

    /// A write, which may stand between two reads of the same bytes.
    pub(super) fn packet_write(&mut self, size: u64) -> Option<Expr> {
        let (packet, is_guarded) = (self.packet()?, self.random.percent(30));
        self.spent += 10 * self.copies;
        if self.theme.bulk && self.random.percent(50) {
            return Some(self.set_packet_bytes(packet, size));
        }
        let mut at = self.offset(&packet, is_guarded);
        let (function, word, words) = match self.random.percent(25) {
            true => (self.random.pick(&CHECKSUMS), NumberType::U16, 2),
            false => self.random.pick(&WRITES.map(|(function, word)| (function, word, 1))),
        };
        if words == 2 && !self.dares() {
            at = at.by("/", 2).by("*", 2);
        }
        Some(self.shared(at, |this, at| {
            let mut arguments = vec![packet.clone(), at.clone()];
            arguments.extend((0..words).map(|_| this.expr(&Ty::Number(word), size)));
            let mut write = Expr::call(Form::Builtin(function), arguments, Ty::UNIT);
            if this.random.percent(25) {
                this.note("read on both sides of a write");
                let (old, new) = (this.fresh("x"), byte(&packet, at.clone()));
                let change = Expr::name(&old, &U8).infix("-", new.clone());
                let mark = [packet.clone(), Expr::number(&NAT, this.random.between(4, 13)), change];
                let mark = Expr::call(Form::Builtin(WRITES[0].0), mark, Ty::UNIT);
                write =
                    Expr::bind(Pattern::Bind(old), new, Expr::bind(Pattern::Wildcard, write, mark));
            }
            match is_guarded {
                true => Expr::choose(
                    this.guard(&packet, &at, (word.bits() / 8).into()),
                    write,
                    Expr::tuple(Vec::new()),
                ),
                false => write,
            }
        }))
    }

    /// Neighbouring bytes shifted into one word, in either order and now and then amiss.
    fn joined_bytes(&mut self, packet: &Expr, at: &Expr) -> Expr {
        self.note("bytes joined by shifts");
        let word = Some(self.word_type()).filter(|ty| *ty != U8).unwrap_or(U64);
        let count = self.random.pick(&[2, 2, 3, 4, 4, 8]).min(i128::from(kind(&word).bits() / 8));
        let (is_big, operator) =
            (self.random.percent(60), self.random.pick(&["|", "|", "|", "+", "^"]));
        let mut order: Vec<_> = (0..count).collect();
        if self.random.percent(25) {
            self.random.shuffle(&mut order);
        }
        let parts = order.into_iter().map(|index| {
            let [gap, slip] = [(); 2].map(|()| i128::from(self.random.percent(5)));
            let part = byte(packet, moved(at, index + gap)).cast(&word);
            let shift = 8 * if is_big { count - 1 - index } else { index } + slip;
            if shift == 0 { part } else { part.by("<<", shift) }
        });
        parts.reduce(|sum, part| sum.infix(operator, part)).expect("there are two at least")
    }

    pub(super) fn packet_condition(&mut self) -> Option<Expr> {
        let packet = self.packet()?;
        let at = self.offset(&packet, true);
        Some(match self.random.index(5) {
            0 if self.theme.writes && self.random.percent(20) => {
                Expr::call(Form::Builtin("Packet.is_offloaded"), [packet], Ty::Bool)
            }
            3 if self.theme.library && self.copies == 1 && self.random.percent(40) => {
                self.note("regular expression");
                let count = Expr::number(&NAT, self.random.within(0..=24).into());
                Expr::call(
                    Form::Builtin(self.random.pick(&SEARCHES)),
                    [packet, at, count],
                    Ty::Bool,
                )
            }
            0 => length(&packet).infix(self.random.pick(&COMPARISONS), at),
            1 => Expr::call(
                Form::Builtin("Packet.has"),
                [packet, at, self.number_leaf(&NAT)],
                Ty::Bool,
            ),
            2 => has(&packet, at, self.random.between(0, 40)),
            _ => Expr::call(
                Form::Builtin("Packet.matches"),
                [packet, at, self.sought_text()],
                Ty::Bool,
            ),
        })
    }

    /// Reads that could share one check of the length, but for the effects between them.
    pub(super) fn run_of_reads(&mut self, ty: &Ty, size: u64) -> Option<Expr> {
        let count = self.random.mostly_low(3..=40);
        let packet = self.packet().filter(|_| self.copies == 1 || self.affords(5 * count))?;
        self.note("run of reads");
        self.spent += self.copies * 5 * count;
        let at = self.offset(&packet, false);
        Some(self.shared(at, |this, at| {
            let (mut steps, mut sum, mut end) = (Vec::new(), Expr::number(&U64, 0), 0);
            let descends = this.random.percent(15);
            for index in 0..count {
                let function = if count > 10 { READS[0] } else { this.random.pick(&READS) };
                let place = if descends { (count - index).into() } else { end };
                let (name, value) = (this.fresh("x"), read(function, &packet, moved(&at, place)));
                end += i128::from(function.1.bits() / 8) + this.random.pick(&[0, 0, 0, 0, 1, -1]);
                sum = this.mix(sum, Expr::name(&name, &value.ty).cast(&U64));
                steps.push((Pattern::Bind(name), value));
                if this.random.percent(30) {
                    steps.extend(this.effect(0).map(|effect| (Pattern::Wildcard, effect)));
                }
            }
            let body = this.coerce(sum, ty);
            let mut exit = (size > 0 && this.random.percent(50))
                .then(|| (this.random.index(steps.len()), this.side_exit(ty, size)));
            let run = steps.into_iter().enumerate().rfold(body, |body, (step, (name, value))| {
                let rest = Expr::bind(name, value, body);
                match exit.take_if(|exit| exit.0 == step) {
                    Some((_, (condition, leaves))) => Expr::choose(condition, leaves, rest),
                    None => rest,
                }
            });
            match this.random.percent(25) {
                true => Expr::choose(this.guard(&packet, &at, end), run, this.expr(ty, 0)),
                false => run,
            }
        }))
    }

    /// A condition for leaving a run of reads, and what follows then: effects among more reads.
    fn side_exit(&mut self, ty: &Ty, size: u64) -> (Expr, Expr) {
        let (condition, effect) = (self.expr(&Ty::Bool, 1), self.effect(1));
        let reads = self.random.percent(50).then(|| self.run_of_reads(ty, 0)).flatten();
        let rest = reads.unwrap_or_else(|| self.expr(ty, size.min(4) / 2));
        (
            condition,
            effect
                .into_iter()
                .fold(rest, |rest, effect| Expr::bind(Pattern::Wildcard, effect, rest)),
        )
    }
}
