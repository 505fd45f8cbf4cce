//! What more fuel costs the compiler and the verifier, and how long a refusal takes.

use crate::{Fallible, milliseconds, sysr_build, time};
use std::path::Path;
use std::process::Command;
use std::time::Instant;
use sysr_loader::{Engine, Object};

const SERIES: [(&str, &str, &[u64]); 8] = [
    ("cases/deep", "walk", &[1_000, 10_000, 100_000, 1_000_000]),
    ("cases/diamonds", "walk", &[1_000, 10_000, 100_000]),
    ("cases/frames", "mix", &[50, 500, 5_000]),
    ("cases/factorial", "factorial", &[20, 200, 2_000]),
    ("cases/continuation", "squares", &[40, 400, 4_000]),
    ("cases/power", "mult", &[10, 100, 1_000]),
    ("shapes/arms", "walk", &[70, 700, 7_000]),
    ("shapes/records", "records", &[64, 640, 6_400]),
];

const REFUSED: [(&str, &str, u64); 6] = [
    ("cases/ackermann", "ack", 5_000),
    ("cases/fib", "fib", 4_000_000_000),
    ("cases/deep", "walk", 4_000_000_000),
    ("cases/frames", "mix", 4_000_000_000),
    ("cases/factorial", "factorial", 4_000_000_000),
    ("shapes/arms", "walk", 4_000_000_000),
];

fn build(program: &str, name: &str, fuel: u64, object: &Path) -> Command {
    let mut command = sysr_build(format!("tests/{program}.sr").as_ref(), object);
    command.arg(format!("--fuel={name}={fuel}"));
    command
}

/// What a command printed, and its peak resident memory in MiB, by GNU time.
fn with_memory(command: &Command) -> Fallible<(String, u64)> {
    let mut timed = Command::new("time");
    let done =
        timed.arg("--format=%M").arg(command.get_program()).args(command.get_args()).output();
    let done = done.map_err(|cause| format!("GNU time: {cause}"))?;
    let errors = String::from_utf8(done.stderr)?;
    let kibibytes: u64 = errors.lines().last().unwrap_or_default().parse()?;
    Ok((String::from_utf8(done.stdout)? + &errors, kibibytes / 1024))
}

pub(crate) fn run(folder: &Path) -> Fallible<()> {
    let object = folder.join("scaling.o");
    println!(
        "| Program | Fuel | Compile, ms | Memory, MiB | Instructions | Verifier steps | Predicted | Load, ms |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    for (program, name, fuels) in SERIES {
        for &fuel in fuels {
            let mut command = build(program, name, fuel, &object);
            let compile = milliseconds(time(&mut command, 0)?);
            let (printed, memory) = with_memory(command.arg("--json"))?;
            let report: serde_json::Value =
                serde::Deserialize::deserialize(&mut serde_json::Deserializer::from_str(&printed))?;
            let report = &report["programs"][0];
            let parsed = Object::parse(&std::fs::read(&object)?)?;
            // The first load of a process also reads the kernel's BTF.
            parsed.load(Engine::Kernel)?;
            let start = Instant::now();
            let loaded = parsed.load(Engine::Kernel)?;
            let load = milliseconds(start.elapsed());
            let steps = loaded
                .verified_instructions(&parsed.programs()[0].name)
                .ok_or("the kernel gives no count")?;
            let (instructions, predicted) = (&report["instructions"], &report["verifier_steps"]);
            println!(
                "| {program} | {fuel} | {compile:.0} | {memory} | {instructions} | {steps} | {predicted} | {load:.0} |"
            );
        }
    }
    println!(
        "\n| Refused | Fuel | Seconds | Memory, MiB | Fuel that fits |\n|---|--:|--:|--:|--:|"
    );
    for (program, name, fuel) in REFUSED {
        let mut command = build(program, name, fuel, &object);
        let seconds = time(&mut command, 1)?.as_secs_f64();
        let (message, memory) = with_memory(&command)?;
        let (_, rest) = message.split_once(&format!("`{name}` is ")).ok_or(message.clone())?;
        let fits: String = rest.chars().take_while(char::is_ascii_digit).collect();
        println!("| {program} | {fuel} | {seconds:.1} | {memory} | {fits} |");
    }
    Ok(())
}
