//! Reads one play out of a model.

use super::bytes::Bytes;
use super::exchange::layer;
use super::game::{Game, Logged, Name};
use super::value::Symbolic;
use crate::solver::{Model, Term};
use std::rc::Rc;
use sysr_interp::{Closed, Fields, Layer, Move, Player, Text, Value};

#[derive(Default)]
pub(super) struct Play {
    pub moves: Vec<Move>,
    /// The conditions that make a play take these moves, with data of these shapes.
    pub course: Vec<Term>,
    /// For each constructor of the client's that is not its type's first, outermost first: the
    /// condition under which it would be.
    pub plainer: Vec<Term>,
    /// The numbers and the bytes that the client chose.
    pub choices: Vec<Term>,
}

struct Reader<'g, 'a> {
    game: &'g Game<'a>,
    model: &'g Model,
    play: Play,
    /// The functions that have no name in the source, in order of appearance.
    anonymous: Vec<Name>,
}

pub(super) fn read(game: &Game, model: &Model) -> Play {
    let play = Play::default();
    let mut reader = Reader { game, model, play, anonymous: Vec::new() };
    let mut open_calls = Vec::new();
    for &Logged { guard, by, action, function, ref values } in &game.log {
        if reader.number(guard) == 0 {
            continue;
        }
        open_calls.extend(function.map(|name| reader.name(name)));
        let function =
            if function.is_some() { open_calls.last().cloned() } else { open_calls.pop() };
        let values = values.iter().map(|(value, ty)| reader.value(value, ty, by)).collect();
        reader.play.moves.push(Move { by, action, function: function.unwrap_or_default(), values });
        reader.play.course.push(guard);
    }
    reader.play
}

impl Reader<'_, '_> {
    fn number(&self, term: Term) -> u64 {
        self.model.value(&self.game.machine.terms, term)
    }

    /// No name in the source has a `#`.
    fn name(&mut self, name: Name) -> Rc<str> {
        let machine = &self.game.machine;
        let (def, owner) = match name {
            Name::Public(def) => (Some(def), "library"),
            Name::Client(function) => (machine.supplied[function].external, "client"),
            Name::Disclosed(_) => (None, "library"),
        };
        if let Some(def) = def {
            return machine.program.defs[def].name.as_str().into();
        }
        if !self.anonymous.contains(&name) {
            self.anonymous.push(name);
        }
        let earlier = self.anonymous.iter().take_while(|&&other| other != name).count();
        format!("{owner}#{}", earlier + 1).into()
    }

    fn chosen(&mut self, term: Term, by: Player) -> u64 {
        self.play.choices.extend((by == Player::Client).then_some(term));
        self.number(term)
    }

    fn bytes(&mut self, bytes: &Bytes, by: Player) -> Text {
        let length = self.chosen(bytes.length, by) as usize;
        let all = Vec::from_iter(bytes.terms.iter().map(|&byte| self.chosen(byte, by) as u8));
        Text::new(&all[..length])
    }

    fn value(&mut self, value: &Symbolic, ty: &Closed, by: Player) -> Value {
        let mut all = |values: &[Symbolic], types: &[Closed]| {
            Fields::new(values.iter().zip(types).map(|(value, ty)| self.value(value, ty, by)))
        };
        match (value, layer(ty)) {
            (Symbolic::Scalar(term), Layer::Bool) => Value::Bool(self.chosen(*term, by) != 0),
            (Symbolic::Scalar(term), Layer::Number(ty)) => {
                Value::Number(ty, self.chosen(*term, by))
            }
            (Symbolic::Text(bytes), _) => {
                let bytes = bytes.iter().map(|&byte| self.chosen(byte, by) as u8);
                Value::Text(Text::new(&Vec::from_iter(bytes.take_while(|&byte| byte != 0))))
            }
            (Symbolic::Buf(size, bytes), _) => Value::Buf(*size, self.bytes(bytes, by)),
            (Symbolic::Packet(bytes), _) => Value::PacketOf(self.bytes(bytes, by)),
            (Symbolic::Vector(items), Layer::Vec(_, item)) => {
                Value::vector(&all(items, &vec![item; items.len()]))
            }
            (Symbolic::Tuple(items), Layer::Tuple(types)) => Value::Tuple(all(items, &types)),
            (Symbolic::Construct(id, fields), Layer::Data(_, constructors)) => {
                let types = constructors.iter().find(|(own, _)| own == id);
                Value::Construct(*id, all(fields, types.map_or(&[], |(_, types)| types)))
            }
            (Symbolic::Client(function), _) => Value::Foreign(self.name(Name::Client(*function))),
            (Symbolic::Disclosed(id), _) => Value::Foreign(self.name(Name::Disclosed(*id))),
            (Symbolic::Choice(cases), _) => {
                let taken = cases.iter().find(|(when, _)| self.number(*when) != 0);
                let Some((when, case)) = taken else { return Value::unit() };
                self.play.course.push(*when);
                let first = cases.last().filter(|first| by == Player::Client && first.0 != *when);
                self.play.plainer.extend(first.map(|first| first.0));
                self.value(case, ty, by)
            }
            // No play has this, so the replay fails.
            _ => Value::unit(),
        }
    }
}
