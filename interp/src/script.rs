//! A client that plays a fixed trace against a library.

use crate::machine::Machine;
use crate::{Interpreter, Stop, Value};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use std::rc::Rc;
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{DefId, Type};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Player {
    Client,
    Library,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Call,
    Return,
}

/// Control passes from one player to the other. Each function in it is a [`Value::Foreign`].
#[derive(Clone)]
pub struct Move {
    pub by: Player,
    pub action: Action,
    pub function: Rc<str>,
    /// The arguments, or the one result.
    pub values: Vec<Value>,
}

#[derive(Default)]
pub(crate) struct Script {
    moves: VecDeque<Move>,
    /// The functions that the library has handed over, by the names that the trace gives them.
    disclosed: FxHashMap<Rc<str>, Value>,
    /// The first arguments of a call that takes several.
    gathered: Vec<Value>,
}

fn departure() -> Stop {
    Stop::Unsupported(Diagnostic::new("the run does not follow the trace").into())
}

impl Script {
    /// Takes the next move, which must be this one of the library's.
    fn expect(&mut self, action: Action, function: &str, values: &[Value]) -> Result<(), Stop> {
        let next = self.moves.pop_front().ok_or_else(departure)?;
        let agrees = (next.by, next.action, &*next.function) == (Player::Library, action, function)
            && self.all_agree(&next.values, values);
        agrees.then_some(()).ok_or_else(departure)
    }

    fn all_agree(&mut self, expected: &[Value], found: &[Value]) -> bool {
        expected.len() == found.len()
            && expected.iter().zip(found).all(|pair| match pair {
                (Value::Foreign(name), function) => {
                    self.disclosed.insert(name.clone(), function.clone());
                    true
                }
                (Value::Number(_, a), Value::Number(_, b)) => a == b,
                (Value::Bool(a), Value::Bool(b)) => a == b,
                (Value::Text(a), Value::Text(b))
                | (Value::Buf(_, a), Value::Buf(_, b))
                | (Value::PacketOf(a), Value::PacketOf(b)) => a[..] == b[..],
                (Value::Tuple(a), Value::Tuple(b)) | (Value::Vector(a), Value::Vector(b)) => {
                    self.all_agree(a, b)
                }
                (Value::Construct(a, own), Value::Construct(b, others)) => {
                    a == b && self.all_agree(own, others)
                }
                _ => false,
            })
    }
}

impl Interpreter<'_> {
    /// Makes the client's moves, and checks that the library makes its own. A fault is returned
    /// only if it comes after the last move.
    pub fn play(&mut self, trace: &[Move]) -> Result<(), Stop> {
        self.script = Some(Script { moves: trace.iter().cloned().collect(), ..Script::default() });
        let outcome = self.take_turn();
        match (outcome, self.script.take().is_some_and(|script| script.moves.is_empty())) {
            (Ok(None), true) => Ok(()),
            (Err(stop), true) => Err(stop),
            _ => Err(departure()),
        }
    }

    fn script(&mut self) -> Result<&mut Script, Stop> {
        self.script.as_mut().ok_or_else(departure)
    }

    /// The client calls until it returns a value, or the trace ends.
    fn take_turn(&mut self) -> Result<Option<Value>, Stop> {
        while let Some(Move { by, action, function, mut values }) = self.script()?.moves.pop_front()
        {
            match (by, action) {
                (Player::Library, _) => return Err(departure()),
                (Player::Client, Action::Return) => return Ok(values.pop()),
                (Player::Client, Action::Call) => {}
            }
            let public = self.program.defs.iter().find(|&(id, def)| {
                (def.public || self.program.main == Some(id)) && def.name == *function
            });
            let result = match (public, self.script()?.disclosed.get(&function).cloned()) {
                (Some((def, _)), _) => self.call(def, &values)?,
                (None, Some(disclosed)) => {
                    let span = match &disclosed {
                        Value::Closure(closure) => self.program.exprs[closure.body].span,
                        _ => return Err(departure()),
                    };
                    Machine::new(self).apply_all(disclosed, &values, span)?
                }
                (None, None) => return Err(departure()),
            };
            self.script()?.expect(Action::Return, &function, &[result])?;
        }
        Ok(None)
    }

    /// What the name of an `extern` evaluates to. One that is no function is asked for each time.
    pub(crate) fn external(&mut self, def: DefId) -> Result<Value, Stop> {
        let def = &self.program.defs[def];
        match self.program.types[def.ty] {
            Type::Function(..) => Ok(Value::Foreign(def.name.as_str().into())),
            _ => self.call_client(&def.name, &[]),
        }
    }

    pub(crate) fn apply_foreign(&mut self, name: &Rc<str>, argument: Value) -> Result<Value, Stop> {
        let script = self.script()?;
        script.gathered.push(argument);
        if script.moves.front().is_some_and(|next| script.gathered.len() < next.values.len()) {
            return Ok(Value::Foreign(name.clone()));
        }
        let arguments = std::mem::take(&mut script.gathered);
        self.call_client(name, &arguments)
    }

    fn call_client(&mut self, name: &str, arguments: &[Value]) -> Result<Value, Stop> {
        self.script()?.expect(Action::Call, name, arguments)?;
        self.take_turn()?.ok_or_else(departure)
    }
}
