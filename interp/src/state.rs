//! The state that an expect line gives before a run, and claims after it.

use crate::expectation::{Claim, Expectation, show_events};
use crate::read::{read_entries, read_events, read_value};
use crate::{Contents, Interpreter, Value};
use sysr_frontend::core::{GlobalId, MapId, MapKind, Program, Query};

/// One thing to set before a run.
#[derive(Clone)]
pub enum Given {
    Global(GlobalId, Value),
    Entry {
        map: MapId,
        key: Value,
        value: Value,
    },
    /// What the calls of a query get in turn.
    Answers(Query, Vec<u64>),
}

/// What `NAME = VALUE` says.
enum Stated<'a> {
    Global(GlobalId, Value),
    Entries(MapId, Vec<(Value, Value)>, Contents<'a>),
    Events(Vec<Value>),
}

fn map_named(program: &Program, name: &str) -> Option<MapId> {
    program.maps.keys().find(|&map| program.maps[map].name == name)
}

fn read<'a>(program: &'a Program, name: &str, text: &str) -> Result<Stated<'a>, String> {
    let misread = |why| format!("in the value of `{name}`: {why}");
    if let Some((id, global)) = program.globals.iter().find(|(_, global)| global.name == name) {
        return Ok(Stated::Global(id, read_value(program, global.ty, text).map_err(misread)?));
    }
    let id = map_named(program, name).ok_or(format!("there is no global named `{name}`"))?;
    let map = &program.maps[id];
    if map.kind == MapKind::Ring {
        return read_events(program, map.value, text).map(Stated::Events).map_err(misread);
    }
    let entries = read_entries(program, map.key, map.value, text).map_err(misread)?;
    let mut contents = Contents::new(program, map);
    for (count, (key, value)) in (1..).zip(&entries) {
        contents.set(key, value.clone());
        if contents.len() < count {
            let (key, capacity) = (key.show(program), map.capacity);
            return Err(misread(format!(
                "the key `{key}` is repeated, or is past the capacity of {capacity}"
            )));
        }
    }
    Ok(Stated::Entries(id, entries, contents))
}

impl Given {
    /// All that a line gives, but for the rest of a tracing hook's world.
    pub fn of_line(program: &Program, line: &Expectation) -> Result<Vec<Self>, String> {
        let stated = line.given.iter().map(|(name, value)| Self::read(program, name, value));
        let mut given = stated.collect::<Result<Vec<_>, _>>()?.concat();
        let answers = line.world.answers.iter();
        given.extend(answers.map(|(&query, answers)| Self::Answers(query, answers.clone())));
        Ok(given)
    }

    /// Reads `NAME = VALUE`. An `Err` says what is wrong with it.
    pub fn read(program: &Program, name: &str, text: &str) -> Result<Vec<Self>, String> {
        match read(program, name, text)? {
            Stated::Global(global, value) => Ok(vec![Self::Global(global, value)]),
            Stated::Entries(map, entries, _) => Ok(entries
                .into_iter()
                .map(|(key, value)| Self::Entry { map, key, value })
                .collect()),
            Stated::Events(_) => Err(format!("`{name}` is a ring, which always starts empty")),
        }
    }
}

impl Claim {
    /// As [`Interpreter::claims`] would write it. An `Err` says why it cannot hold of the program.
    pub fn normalised(&self, program: &Program) -> Result<Self, String> {
        let show = |value: &Value| value.show(program).to_string();
        match self {
            Self::Holds { name, value } => {
                let value = match read(program, name, value)? {
                    Stated::Global(_, value) => show(&value),
                    Stated::Entries(_, _, contents) => contents.show(),
                    Stated::Events(events) => show_events(events.iter().map(show)),
                };
                Ok(Self::Holds { name: name.clone(), value })
            }
            Self::Lost { map, .. } if map_named(program, map).is_none() => {
                Err(format!("there is no map named `{map}`"))
            }
            Self::Lost { .. } | Self::Packet(_) => Ok(self.clone()),
        }
    }

    /// Whether the two claims speak of one thing.
    pub fn is_about(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Holds { name: one, .. }, Self::Holds { name: other, .. })
            | (Self::Lost { map: one, .. }, Self::Lost { map: other, .. }) => one == other,
            (Self::Packet(_), Self::Packet(_)) => true,
            _ => false,
        }
    }
}

impl Interpreter<'_> {
    pub fn give(&mut self, given: &Given) {
        match given {
            Given::Global(global, value) => self.globals[*global] = value.clone(),
            Given::Entry { map, key, value } => self.maps[*map].set(key, value.clone()),
            Given::Answers(query, answers) => self.answers.state(*query, answers.iter().copied()),
        }
    }

    /// Every global's value, and then every map's contents and losses.
    pub fn claims(&self) -> Vec<Claim> {
        let (program, mut claims) = (self.program, Vec::new());
        for (global, value) in program.globals.values().zip(self.globals.values()) {
            claims.push(Claim::Holds {
                name: global.name.clone(),
                value: value.show(program).to_string(),
            });
        }
        for (map, contents) in program.maps.values().zip(self.maps.values()) {
            claims.push(Claim::Holds { name: map.name.clone(), value: contents.show() });
            claims.push(Claim::Lost { map: map.name.clone(), count: contents.lost() });
        }
        claims
    }
}
