//! `sysr-load run`

use crate::packets::PacketArgs;
use crate::report;
use serde_json::{Value, json};
use std::path::PathBuf;
use sysr_cli::run::{RunArgs, engine_name, run_main};
use sysr_cli::{Failure, Status, output, read_object};
use sysr_loader::{
    Engine, Error, Event, Loaded, Object, PacketRun, Program, Setting, stay_on_one_cpu,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An object written by `sysr build`
    object: PathBuf,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    packets: PacketArgs,
    /// The program to run, if the object has several
    #[arg(long, value_name = "NAME")]
    program: Option<String>,
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let object = read_object(&args.object)?;
    let packets = args.packets.read()?;
    let program = choose(&object, args.program.as_deref(), !packets.is_empty())?;
    let name = &program.name;
    match (program.takes_packet(), packets.is_empty()) {
        _ if program.traces() => {
            Err(Failure::from(Error::TracingProgram(name.clone())).hint("use `sysr-load attach`"))
        }
        (false, true) => run_main(&object, &args.run, json),
        (false, false) => Err(Failure::new("`main` takes arguments, not packets")),
        (true, true) => Err(Failure::new(format!("`{name}` needs a packet to run on"))
            .hint("give one with `--packet FILE` or `--hex BYTES`")),
        (true, false) => {
            let settings = args.run.set.parse(&object)?;
            let loaded = load_for_packets(&object, args.run.on.engine()?, &settings)?;
            let (mut runs, mut events) = (Vec::new(), Vec::new());
            for packet in &packets {
                runs.push(loaded.run_packet(name, packet)?);
                events.extend(loaded.drain_events()?);
            }
            report(&loaded, &runs, &events, json)
        }
    }
}

/// Keeps to one CPU, so that each packet finds per-CPU maps as the last one left them.
pub(crate) fn load_for_packets(
    object: &Object,
    engine: Engine,
    settings: &[Setting],
) -> Result<Loaded, Failure> {
    if engine == Engine::Kernel {
        stay_on_one_cpu()?;
    }
    Ok(object.load_with(engine, settings)?)
}

/// Without a name, the one program that takes what was given, or else the only one there is.
pub(crate) fn choose<'a>(
    object: &'a Object,
    name: Option<&str>,
    has_packets: bool,
) -> Result<&'a Program, Failure> {
    let suits = |program: &&Program| match name {
        Some(name) => program.name == name,
        None => !program.traces() && program.takes_packet() == has_packets,
    };
    let suitable: Vec<_> = object.programs().iter().filter(suits).collect();
    let problem = match (&suitable[..], object.programs(), name) {
        (&[program], ..) | (_, [program], None) => return Ok(program),
        (_, [], _) => return Err(Failure::new("the object has no programs")),
        (_, _, Some(name)) => format!("the object has no program named `{name}`"),
        ([], _, None) if has_packets => {
            return Err(Failure::new("the object has no packet program"));
        }
        ([], all, None) if !all.iter().any(Program::takes_packet) => {
            return Err(
                Failure::new("the object has only tracing programs").hint("use `sysr-load attach`")
            );
        }
        ([], _, None) if object.programs().iter().any(Program::traces) => {
            "the object has no `main`".into()
        }
        (_, _, None) => "the object has several packet programs".into(),
    };
    let names: Vec<_> = object.programs().iter().map(|program| program.name.as_str()).collect();
    Err(Failure::new(problem).hint(format!("pass `--program` one of: {}", names.join(", "))))
}

/// A verdict for each packet, then the events and the state that they left behind.
fn report(
    loaded: &Loaded,
    runs: &[PacketRun<'_>],
    events: &[Event<'_>],
    as_json: bool,
) -> Result<Status, Failure> {
    let on = engine_name(loaded.engine());
    let mut status = Status::Success;
    for site in runs.iter().filter_map(|run| run.fault) {
        status = output::fault(site, on, false)?;
    }
    if as_json {
        let run = |run: &PacketRun<'_>| json!({ "verdict": run.verdict.to_string(), "fault": run.fault.map(output::fault_json) });
        let mut whole = report::state_json(loaded)?;
        whole["on"] = on.into();
        whole["runs"] = runs.iter().map(run).collect::<Value>();
        whole["events"] = events.iter().map(|event| json!(report::event_json(event))).collect();
        output::json(&whole)?;
    } else {
        output::print(runs.iter().map(|run| format!("{}\n", run.verdict)).collect::<String>())?;
        report::events(events, false)?;
        output::print(report::state_text(loaded)?)?;
    }
    Ok(status)
}
