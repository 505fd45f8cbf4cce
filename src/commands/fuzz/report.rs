//! What `sysr fuzz` prints.

use super::Saved;
use serde_json::json;
use std::fmt::{self, Display, Formatter};
use std::ops::Range;
use sysr_cli::{Failure, Status, output};
use sysr_difftest::{Campaign, Counts, Generator, Summary};

const WIDTH: usize = 100;
const HEADING_WIDTH: usize = 14;

pub(super) fn programs(
    generator: Generator,
    seed: u64,
    indices: Range<u64>,
    json: bool,
) -> Result<Status, Failure> {
    if json {
        let programs: Vec<_> = indices.map(|index| generator.source(seed, index)).collect();
        output::json(&json!({ "seed": seed, "programs": programs }))?;
    } else {
        output::print(fmt::from_fn(|out| {
            (indices.clone()).try_for_each(|index| {
                writeln!(out, "-- seed {seed}, index {index}\n{}", generator.source(seed, index))
            })
        }))?;
    }
    Ok(Status::Success)
}

pub(super) fn closing(
    campaign: &Campaign,
    of_file: bool,
    seconds: f64,
    summary: &Summary,
    failures: &[Saved],
    json: bool,
) -> Result<(), Failure> {
    let Campaign { seed, setup, .. } = campaign;
    if json {
        return output::json(&json!({
            "passed": failures.is_empty(),
            "seed": seed,
            "kernel": setup.kernel,
            "seconds": seconds,
            "summary": summary,
            "failures": failures,
        }));
    }
    output::print(fmt::from_fn(|out| {
        match setup.termination {
            true => row(out, "termination", plain(&summary.termination))?,
            false if setup.demand => row(out, "demand", plain(&summary.demand))?,
            false if !summary.verdicts.is_empty() => {
                row(out, "verdicts", plain(&summary.verdicts))?
            }
            false => coverage(out, summary)?,
        }
        for Saved { index, kind, detail, file, lines, replay } in failures {
            writeln!(out, "\nFAILED at index {index}: {kind}\n{detail}")?;
            writeln!(out, "written to {} ({lines} lines)\nreplay: {replay}", file.display())?;
        }
        let verdict = if failures.is_empty() { "ok" } else { "FAILED" };
        let (count, unit) = if of_file && !setup.termination && !setup.demand {
            (summary.runs, "run")
        } else {
            (summary.programs, "program")
        };
        let counted = output::counted(count, unit);
        let (rate, place) = (count as f64 / seconds, if setup.kernel { "with" } else { "without" });
        writeln!(
            out,
            "\n{verdict}: {counted} in {seconds:.1} s ({rate:.0} a second), {place} the kernel, seed {seed}"
        )
    }))
}

fn plain(counts: &Counts) -> Vec<String> {
    counts.iter().map(|(name, count)| format!("{name} {count}")).collect()
}

fn coverage(out: &mut Formatter, summary: &Summary) -> fmt::Result {
    let share = |count: u64, all: u64| {
        format!("{count} ({:.1}%)", 100.0 * count as f64 / all.max(1) as f64)
    };
    let of_runs = |count| share(count, summary.runs);
    let varying = share(summary.programs_that_vary, summary.programs);
    let bulky = share(summary.programs_with_vectors_or_buffers, summary.programs);
    row(
        out,
        "programs",
        [
            summary.programs.to_string(),
            format!("with answers that vary by input {varying}"),
            format!("with vectors or buffers {bulky}"),
        ],
    )?;
    row(out, "constructs", plain(&summary.constructs))?;
    let recursing = of_runs(summary.runs_with_two_recursive_calls);
    row(
        out,
        "runs",
        [
            summary.runs.to_string(),
            format!("with two or more recursive calls {recursing}"),
            format!("with a full map or ring {}", of_runs(summary.runs_with_losses)),
        ],
    )?;
    row(
        out,
        "outcomes",
        summary.outcomes.iter().map(|(kind, &count)| format!("{kind} {}", of_runs(count))),
    )?;
    let depths = summary.depths.iter().map(|(&least, count)| match least {
        0 | 1 => format!("{least}: {count}"),
        _ => format!("{least}-{}: {count}", least + (least - 1)),
    });
    row(out, "depths", depths.chain([format!("greatest {}", summary.greatest_depth)]))?;
    row(
        out,
        "objects",
        plain(&summary.objects)
            .into_iter()
            .chain([format!("refused for size {}", summary.refused_for_size)]),
    )?;
    row(out, "compared", plain(&summary.comparisons))?;
    row(out, "probes fired", plain(&summary.probes_fired))?;
    row(out, "not compared", plain(&summary.not_compared))?;
    let verifier = [
        format!("at most {:.3} of the compiler's bound", summary.verifier_steps_per_bound),
        format!("at most {:.3} steps an instruction", summary.verifier_steps_per_instruction),
    ];
    row(out, "verifier", verifier.into_iter().filter(|_| summary.verifier_steps_per_bound > 0.0))
}

/// Nothing, if there are no items.
fn row(
    out: &mut Formatter,
    heading: &str,
    items: impl IntoIterator<Item = impl Display>,
) -> fmt::Result {
    let mut lines: Vec<String> = Vec::new();
    for item in items.into_iter().map(|item| format!("{item}, ")) {
        match lines.last_mut() {
            Some(line) if HEADING_WIDTH + line.len() + item.len() <= WIDTH => *line += &item,
            _ => lines.push(item),
        }
    }
    let headings = std::iter::once(heading).chain(std::iter::repeat(""));
    (headings.zip(lines)).try_for_each(|(heading, line)| {
        writeln!(out, "{heading:HEADING_WIDTH$}{}", line.trim_end_matches(", "))
    })
}
