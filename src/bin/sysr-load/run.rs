//! `sysr-load run`

use crate::cli::run::{RunArgs, engine_name, run_main};
use crate::cli::{Failure, Status, output, read_object};
use crate::packets::PacketArgs;
use serde_json::{Map, Value, json};
use std::path::PathBuf;
use sysr_loader::{Entry, FaultSite, Loaded, Object, PacketRun, Program};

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
    let Program { name, entry, .. } =
        choose(&object, args.program.as_deref(), !packets.is_empty())?;
    match (entry, packets.is_empty()) {
        (Entry::Main { .. }, true) => run_main(&object, &args.run, json),
        (Entry::Main { .. }, false) => Err(Failure::new("`main` takes arguments, not packets")),
        (Entry::Xdp { .. }, true) => {
            Err(Failure::new(format!("`{name}` needs a packet to run on"))
                .hint("give one with `--packet FILE` or `--hex BYTES`"))
        }
        (Entry::Xdp { .. }, false) => {
            let loaded = object.load(args.run.on.engine()?)?;
            let runs = packets.iter().map(|packet| loaded.run_packet(name, packet));
            report(&loaded, &runs.collect::<Result<Vec<_>, _>>()?, json)
        }
    }
}

/// Without a name, the one program that takes what was given, or else the only one there is.
fn choose<'a>(
    object: &'a Object,
    name: Option<&str>,
    has_packets: bool,
) -> Result<&'a Program, Failure> {
    let suits = |program: &&Program| match name {
        Some(name) => program.name == name,
        None => matches!(program.entry, Entry::Xdp { .. }) == has_packets,
    };
    let suitable: Vec<_> = object.programs().iter().filter(suits).collect();
    let problem = match (&suitable[..], object.programs(), name) {
        (&[program], ..) | (_, [program], None) => return Ok(program),
        (_, [], _) => return Err(Failure::new("the object has no programs")),
        (_, _, Some(name)) => format!("the object has no program named `{name}`"),
        (_, _, None) => "the object has several packet programs".into(),
    };
    let names: Vec<_> = object.programs().iter().map(|program| program.name.as_str()).collect();
    Err(Failure::new(problem).hint(format!("pass `--program` one of: {}", names.join(", "))))
}

/// A verdict for each packet, then the state that they left behind.
fn report(loaded: &Loaded, runs: &[PacketRun<'_>], as_json: bool) -> Result<Status, Failure> {
    let on = engine_name(loaded.engine());
    let (globals, counts) = (loaded.globals()?, loaded.fault_counts()?);
    let mut status = Status::Success;
    for site in runs.iter().filter_map(|run| run.fault) {
        status = output::fault(site, on, false)?;
    }
    if as_json {
        let run = |run: &PacketRun<'_>| json!({ "verdict": run.verdict.to_string(), "fault": run.fault.map(output::fault_json) });
        let count = |&(site, count): &(&FaultSite, u64)| {
            let mut fault = output::fault_json(site);
            fault["count"] = count.into();
            fault
        };
        let globals =
            globals.into_iter().map(|(global, value)| (global.name.clone(), value.into()));
        output::json(&json!({
            "on": on,
            "runs": runs.iter().map(run).collect::<Value>(),
            "globals": globals.collect::<Map<_, _>>(),
            "faults": counts.iter().map(count).collect::<Value>(),
        }))?;
    } else {
        let verdicts = runs.iter().map(|run| format!("{}\n", run.verdict));
        let globals = globals.iter().map(|(global, value)| format!("{} = {value}\n", global.name));
        let counts = counts.iter().map(|(site, count)| {
            format!("{count} fault{}: {site}\n", if *count == 1 { "" } else { "s" })
        });
        output::print(verdicts.chain(globals).chain(counts).collect::<String>())?;
    }
    Ok(status)
}
