//! `sysr-load replay`

use crate::capture::{Packet, Reader, Writer};
use crate::report;
use crate::run::{choose, load_for_packets};
use serde_json::json;
use std::collections::BTreeMap;
use std::path::PathBuf;
use sysr_cli::output::counted;
use sysr_cli::run::{On, SetArgs, engine_name};
use sysr_cli::{Failure, Status, files, output, read_object};
use sysr_loader::Query;
use sysr_loader::{Engine, Loaded, PacketRun, Program, Verdict};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An object written by `sysr build`
    object: PathBuf,
    /// A pcap or pcapng file of Ethernet packets, or `-` for standard input
    capture: PathBuf,
    /// Where to run the program
    #[arg(long, value_enum, default_value = "auto")]
    on: On,
    /// The program to run, if the object has several
    #[arg(long, value_name = "NAME")]
    program: Option<String>,
    #[command(flatten)]
    set: SetArgs,
    /// Print each packet's verdict
    #[arg(long)]
    each: bool,
    /// Write the packets that were not dropped, as the program left them, to a pcap file
    #[arg(long, value_name = "FILE")]
    write: Option<PathBuf>,
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    if let Some(path) = &args.write {
        if files::is_stream(path) {
            let failure = Failure::new("`--write` cannot share standard output with the report");
            return Err(failure.hint("give it a file"));
        }
        files::refuse_overwrite(path, "--write", &[&args.object, &args.capture])?;
    }
    let object = read_object(&args.object)?;
    let program = choose(&object, args.program.as_deref(), true)?;
    if !program.takes_packet() {
        return Err(sysr_loader::Error::NotAPacketProgram(program.name.clone()).into());
    }
    let settings = args.set.parse(&object)?;
    let mut capture = Reader::open(&args.capture)?;
    let loaded = load_for_packets(&object, engine(args, program)?, &settings)?;
    if loaded.engine() == Engine::Kernel && object.reads_time(program) {
        output::note(
            "note: in the kernel `Time.now` is the present; `--on vm` gives the capture's times",
        );
    }
    let mut replay = Replay {
        loaded: &loaded,
        program,
        each: args.each,
        json,
        writer: args.write.as_deref().map(Writer::create).transpose()?,
        tally: Tally::default(),
    };
    // What came before a cut is still worth reporting.
    let ending = loop {
        match capture.next_packet() {
            Ok(Some(packet)) => replay.take(packet)?,
            other => break other.map(drop),
        }
    };
    if replay.tally.packets > 0 || ending.is_ok() {
        replay.summarise()?;
    }
    ending?;
    replay.finish()
}

/// `auto` prefers the VM to leaving out packets that the kernel cannot take.
fn engine(args: &Args, program: &Program) -> Result<Engine, Failure> {
    let engine = args.on.engine()?;
    let can_read_twice = !files::is_stream(&args.capture) && args.capture.is_file();
    if (args.on, engine) == (On::Auto, Engine::Kernel) && can_read_twice {
        let mut capture = Reader::open(&args.capture)?;
        while let Ok(Some(Packet { bytes, .. })) = capture.next_packet() {
            if Engine::Vm.takes(program, &bytes) && !engine.takes(program, &bytes) {
                let refusal = sysr_loader::Error::PacketLength(bytes.len());
                output::note(format_args!("note: running in the built-in VM, since {refusal}"));
                return Ok(Engine::Vm);
            }
        }
    }
    Ok(engine)
}

struct Replay<'a> {
    loaded: &'a Loaded,
    program: &'a Program,
    each: bool,
    json: bool,
    writer: Option<Writer>,
    tally: Tally,
}

#[derive(Default)]
struct Tally {
    packets: u64,
    verdicts: BTreeMap<String, u64>,
    events: u64,
    /// Run on less than their whole length.
    snapped: u64,
    /// Not run, for their length.
    skipped: u64,
    first_skipped: Option<(u64, Vec<u8>)>,
}

impl Replay<'_> {
    fn take(&mut self, packet: Packet) -> Result<(), Failure> {
        self.tally.packets += 1;
        let length = packet.bytes.len();
        if !self.loaded.engine().takes(self.program, &packet.bytes) {
            self.tally.skipped += 1;
            self.tally.first_skipped.get_or_insert((self.tally.packets, packet.bytes));
            return self.print_packet(None);
        }
        self.loaded
            .state_answer(Query::Time, packet.time.as_nanos().try_into().unwrap_or(u64::MAX));
        let run = self.loaded.run_packet(&self.program.name, &packet.bytes)?;
        self.print_packet(Some(&run))?;
        let events = self.loaded.drain_events()?;
        report::events(&events, self.json)?;

        self.tally.events += events.len() as u64;
        self.tally.snapped += u64::from(packet.length as usize > length);
        *self.tally.verdicts.entry(run.verdict.to_string()).or_default() += 1;
        match (&mut self.writer, run.verdict) {
            (None, _) | (_, Verdict::Drop | Verdict::Aborted) => Ok(()),
            (Some(writer), _) => writer.write(&Packet { bytes: run.packet, ..packet }),
        }
    }

    /// There is no run of a packet that was skipped.
    fn print_packet(&self, run: Option<&PacketRun<'_>>) -> Result<(), Failure> {
        if !self.each {
            return Ok(());
        }
        let (number, fault) = (self.tally.packets, run.and_then(|run| run.fault));
        let verdict = run.map(|run| run.verdict.to_string());
        if self.json {
            let fault = fault.map(output::fault_json);
            return output::json(
                &json!({ "type": "packet", "number": number, "verdict": verdict, "fault": fault }),
            );
        }
        let fault = fault.map(|site| format!(" (fault: {site})")).unwrap_or_default();
        output::print(format_args!(
            "packet {number}: {}{fault}\n",
            verdict.as_deref().unwrap_or("skipped")
        ))
    }

    fn summarise(&self) -> Result<(), Failure> {
        let Tally { packets, verdicts, events, snapped, skipped, .. } = &self.tally;
        if *snapped > 0 {
            output::note(format_args!(
                "note: the capture kept only the start of {}, and the program saw no more",
                counted(*snapped, "packet")
            ));
        }
        if self.json {
            let mut summary = report::state_json(self.loaded)?;
            summary["type"] = "summary".into();
            summary["on"] = engine_name(self.loaded.engine()).into();
            summary["program"] = self.program.name.as_str().into();
            summary["verdicts"] = json!(verdicts);
            for (name, count) in [
                ("packets", packets),
                ("events", events),
                ("snapped", snapped),
                ("skipped", skipped),
            ] {
                summary[name] = json!(count);
            }
            return output::json(&summary);
        }
        let mut parts: Vec<_> =
            verdicts.iter().map(|(verdict, count)| format!("{count} {verdict}")).collect();
        parts.extend((*skipped > 0).then(|| format!("{skipped} skipped")));
        let (total, colon) =
            (counted(*packets, "packet"), if parts.is_empty() { "" } else { ": " });
        output::print(format_args!(
            "{total}{colon}{}\n{}",
            parts.join(", "),
            report::state_text(self.loaded)?
        ))
    }

    fn finish(self) -> Result<Status, Failure> {
        if let Some((number, bytes)) = &self.tally.first_skipped {
            let (skipped, length) = (counted(self.tally.skipped, "packet"), bytes.len());
            let failure = Failure::new(format!(
                "{skipped} could not be run: packet {number} has {length} bytes"
            ));
            return Err(failure.hint(match Engine::Vm.takes(self.program, bytes) {
                true => "pass `--on vm`: the kernel runs no runt, jumbo frame or cut IP header",
                false => "a program reaches 65,535 bytes; capture with offloads turned off",
            }));
        }
        self.writer.map(Writer::finish).transpose()?;
        Ok(if self.loaded.fault_counts()?.is_empty() { Status::Success } else { Status::Fault })
    }
}
