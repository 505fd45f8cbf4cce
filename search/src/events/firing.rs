//! What the kernel told a tracing hook, in words.

use super::finding::hex;
use super::run::{Choices, Fact};
use super::world::Graph;
use sysr_interp::Readings;
use sysr_kernel::world::World;
use sysr_lower::layout::TraceField;

/// One run of a tracing hook. Its world has no memory, since a search leaves addresses aside.
#[derive(Clone, Default)]
pub struct Firing {
    pub(super) world: World,
    pub(super) readings: Readings,
}

fn fact(fact: Fact, firing: &World) -> Option<String> {
    Some(match fact {
        Fact::Steady(_) => return None,
        Fact::Task => format!("task {}", firing.task),
        Fact::Argument(at) => format!("argument {at} = {}", firing.arguments[usize::from(at)]),
        Fact::Result => format!("result {}", firing.result as i64),
    })
}

fn reading(field: Option<&TraceField>, bytes: Option<&[u8]>) -> String {
    let Some(bytes) = bytes else { return "a read that fails".to_owned() };
    match field {
        Some(TraceField { name, is_text: true, .. }) => {
            format!("{name} = \"{}\"", bytes.escape_ascii())
        }
        Some(TraceField { name, words: Some(_), .. }) => {
            format!("{name} = the bytes {}", hex(bytes))
        }
        Some(TraceField { name, is_text: false, .. }) => {
            let number = bytes.iter().rev().fold(0, |high: u64, &low| high << 8 | u64::from(low));
            format!("{name} = {number}")
        }
        None if bytes.iter().all(|byte| (b' '..=b'~').contains(byte)) => {
            format!("a read of \"{}\"", bytes.escape_ascii())
        }
        None => format!("a read of the bytes {}", hex(bytes)),
    }
}

/// Only what the hook can ask for. A tracepoint's fields are its first readings.
pub(super) fn describe(firing: &Firing, graph: &Graph, choices: &Choices) -> Vec<String> {
    let facts = choices.facts.keys().filter_map(|&asked| fact(asked, &firing.world));
    let command = choices
        .command
        .iter()
        .map(|_| format!("command \"{}\"", firing.world.command.escape_ascii()));
    let readings = firing.readings.iter().enumerate();
    let readings =
        readings.map(|(at, bytes)| reading(graph.trace_fields.get(at), bytes.as_deref()));
    facts.chain(command).chain(readings).collect()
}
