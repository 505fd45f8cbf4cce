//! `sysr inspect`

use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use std::collections::HashSet;
use std::fmt;
use std::path::PathBuf;
use sysr_cli::{Failure, Status, output, read_object};
use sysr_loader::{
    Entry, Function, Global, GlobalKind, Hook, HookKind, Map, Object, Program, SourceLine,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An object written by `sysr build`
    object: PathBuf,
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let object = read_object(&args.object)?;
    if json {
        output::json(&describe(&object))?;
    } else {
        output::print(fmt::from_fn(|out| write_object(&object, out)))?;
    }
    Ok(Status::Success)
}

/// One instruction, with all that the object says about it.
struct Row<'a> {
    slot: usize,
    text: String,
    jumps_to: Option<usize>,
    source: Option<&'a SourceLine>,
    /// The fault site whose counter it refers to.
    fault_site: Option<usize>,
}

fn rows<'a>(object: &'a Object, function: &'a Function) -> impl Iterator<Item = Row<'a>> {
    let mut references = function.references.iter().peekable();
    function.instructions.iter().map(move |&(slot, instruction)| {
        let reference = references.next_if(|reference| reference.slot == slot);
        let fault_site = reference.and_then(|reference| object.fault_site_of(reference));
        let text = match (reference, fault_site) {
            (Some(to), Some(site)) => instruction.naming(&format!("{}[{site}]", to.symbol)),
            (Some(to), None) => instruction.naming(&to.symbol),
            (None, _) => instruction.to_string(),
        };
        let source =
            function.lines[..function.lines.partition_point(|line| line.slot <= slot)].last();
        Row { slot, text, jumps_to: instruction.jump_target(slot), source, fault_site }
    })
}

fn write_object(object: &Object, out: &mut fmt::Formatter) -> fmt::Result {
    writeln!(out, "format {}, written by {}\n", object.format(), object.producer())?;
    for program in object.programs() {
        writeln!(out, "{}", signature(program))?;
    }
    for global in object.globals() {
        writeln!(out, "{} {} = {}", keyword(global), global.name, object.initial_value(global))?;
    }
    for map in object.maps() {
        writeln!(
            out,
            "var {} : {} = Map.create {}",
            map.name,
            map_type(object, map),
            map.capacity
        )?;
    }
    for field in object.kernel_fields() {
        writeln!(out, "kernel field {field}")?;
    }
    if let Some(architecture) = object.architecture()
        && object.programs().iter().any(Program::traces)
    {
        writeln!(out, "probes for {architecture}")?;
    }
    for (index, site) in object.fault_sites().iter().enumerate() {
        writeln!(out, "fault site {index}: {site}")?;
    }
    object.functions().iter().try_for_each(|function| write_function(object, function, out))
}

fn write_function(object: &Object, function: &Function, out: &mut fmt::Formatter) -> fmt::Result {
    let Function { symbol, section, slots, .. } = function;
    writeln!(out, "\n{symbol}: {slots} instruction slots in {section}")?;
    let (mut targets, mut quoted) = (HashSet::new(), None);
    for Row { slot, text, jumps_to, source, fault_site } in rows(object, function) {
        if let Some(SourceLine { file, line, text, .. }) = source
            && quoted.replace((file, line)) != Some((file, line))
        {
            writeln!(out, "  -- {file}:{line}: {}", text.trim())?;
        }
        // Every jump goes forward, so each target is known by the time it is reached.
        let mark = if targets.remove(&slot) { '>' } else { ' ' };
        targets.extend(jumps_to);
        let fault = fault_site.map(|site| object.fault_sites()[site].to_string());
        match jumps_to.map(|target| format!("to {target}")).or(fault) {
            Some(remark) => writeln!(out, "{slot:>7}{mark} {text:<36} ; {remark}")?,
            None => writeln!(out, "{slot:>7}{mark} {text}")?,
        }
    }
    Ok(())
}

fn signature(Program { name, entry, .. }: &Program) -> String {
    match entry {
        Entry::Main { parameters, result } => {
            let parameters: String = parameters.iter().map(|ty| format!("{ty} -> ")).collect();
            format!("def {name} : {parameters}{result}")
        }
        Entry::Hook(hook) => format!("{} def {name} : {}", attribute(hook), hook_type(hook)),
    }
}

fn attribute(Hook { kind, target, on_fault, pass, .. }: &Hook) -> String {
    let pass = pass.map(|pass| format!(", pass = {pass}")).unwrap_or_default();
    let on_fault = on_fault.map(|verdict| format!("on_fault = {verdict}")).unwrap_or_default();
    match (kind, target) {
        (_, Some(target)) => format!("@{kind}({target:?})"),
        (HookKind::TcIngress, _) => format!("@tc({on_fault}{pass})"),
        (HookKind::TcEgress, _) => format!("@tc({on_fault}{pass}, direction = Egress)"),
        _ => format!("@{kind}({on_fault})"),
    }
}

/// Of a tracepoint's record, the object has only the names of the fields that are read.
fn hook_type(Hook { kind, fields, .. }: &Hook) -> String {
    let names: Vec<_> = fields.iter().map(|field| field.name.as_str()).collect();
    match kind {
        _ if kind.takes_packet() => "packet -> Verdict".into(),
        HookKind::Tracepoint if names.is_empty() => "unit -> unit".into(),
        HookKind::Tracepoint => format!("{{ {} }} -> unit", names.join(", ")),
        _ => "Probe -> unit".into(),
    }
}

fn map_type(object: &Object, map: &Map) -> String {
    let argument = |name: String| {
        let is_applied = ["Str ", "Buf ", "Vec "].iter().any(|start| name.starts_with(start));
        if is_applied { format!(" ({name})") } else { format!(" {name}") }
    };
    let arguments: String = object.type_arguments(map).into_iter().map(argument).collect();
    format!("{:?}{arguments}", map.kind)
}

fn keyword(global: &Global) -> &'static str {
    match global.kind {
        GlobalKind::Var => "var",
        GlobalKind::Param => "param",
    }
}

fn describe<'a>(object: &'a Object) -> Description<'a> {
    let program = |program: &Program| json!({ "name": program.name, "symbol": program.symbol, "signature": signature(program) });
    let global = |global: &Global| {
        let (kind, initial) = (keyword(global), object.initial_value(global));
        json!({ "name": global.name, "symbol": global.symbol, "kind": kind, "initial": initial })
    };
    let map = |map: &Map| {
        let Map { name, symbol, kind, capacity, .. } = map;
        json!({ "name": name, "symbol": symbol, "kind": kind, "capacity": capacity, "type": map_type(object, map) })
    };
    let head = json!({
        "format": object.format(),
        "producer": object.producer(),
        "programs": object.programs().iter().map(program).collect::<Value>(),
        "globals": object.globals().iter().map(global).collect::<Value>(),
        "architecture": object.architecture(),
        "maps": object.maps().iter().map(map).collect::<Value>(),
        "kernel_fields": object.kernel_fields(),
        "fault_sites": object.fault_sites().iter().map(output::fault_json).collect::<Value>(),
    });
    let listing = |function: &'a Function| Listing {
        instructions: Instructions(object, function),
        symbol: &function.symbol,
        section: &function.section,
        slots: function.slots,
    };
    Description { head, functions: object.functions().iter().map(listing).collect() }
}

#[derive(Serialize)]
struct Description<'a> {
    #[serde(flatten)]
    head: Value,
    functions: Vec<Listing<'a>>,
}

#[derive(Serialize)]
struct Listing<'a> {
    symbol: &'a str,
    section: &'a str,
    slots: usize,
    instructions: Instructions<'a>,
}

/// Made one at a time as they are written: all together, they take 200 times the code's size.
struct Instructions<'a>(&'a Object, &'a Function);

impl Serialize for Instructions<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(rows(self.0, self.1).map(|row| {
            let Row { slot, text, jumps_to, source, fault_site } = row;
            let source =
                source.map(|at| json!({ "file": *at.file, "line": at.line, "column": at.column }));
            json!({ "slot": slot, "text": text, "jumps_to": jumps_to, "source": source, "fault_site": fault_site })
        }))
    }
}
