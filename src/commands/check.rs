//! `sysr check`

use super::flags::FuelFlags;
use super::source::{Source, failure};
use super::test::read_cases;
use serde_json::{Value, json};
use std::path::PathBuf;
use sysr_analysis::{FuelSource, Planning, Prover, Termination};
use sysr_cli::{Failure, Place, Status, output};
use sysr_difftest::{Shortfall, find_shortfalls};
use sysr_frontend::core::{GlobalId, GroupId, Origin, Program};
use sysr_frontend::{Diagnostic, OuterUse, Span};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A `.sr` or `.rl` file
    file: PathBuf,
    /// Make it an error if the program is not proved to terminate
    #[arg(long)]
    total: bool,
    #[command(flatten)]
    fuel: FuelFlags,
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let source = Source::read_until_exit(&args.file)?;
    let (program, refuse) = (&source.program, |error| source.failure(error));
    let planning = Planning::new(program, &args.fuel.options()).map_err(refuse)?;
    let prover = Prover::new(program);
    let mut groups = Vec::new();
    for (id, group) in &program.groups {
        let termination = match group.origin {
            Origin::Program => Some(prover.termination(id).map_err(refuse)?),
            _ if planning.uses.iter().any(|used| used.group == id) => None,
            _ => continue,
        };
        groups.push(GroupReport { source: &source, planning: &planning, id, termination });
    }
    groups.sort_by_key(|group| {
        (group.termination.is_none(), program.groups[group.id].members[0].span)
    });
    if args.total {
        let errors: Vec<_> = match prover.back_door() {
            Some(var) => vec![back_door(program, var)],
            None => groups.iter().filter_map(GroupReport::unproved).collect(),
        };
        if !errors.is_empty() {
            return Err(failure(&errors, &program.sources));
        }
    }
    let warnings = warnings(&source, &planning);
    if json {
        let definitions = program.defs.values().filter(|def| source.holds(def.span)).map(|def| {
            json!({ "name": def.name, "type": program.show_type(def.ty), "recursive": def.group.is_some() })
        });
        output::json(&json!({
            "errors": [],
            "warnings": failure(&warnings, &program.sources).errors,
            "definitions": definitions.collect::<Value>(),
            "groups": groups.iter().map(GroupReport::json).collect::<Value>(),
        }))?;
    } else {
        let groups: String = groups.iter().map(GroupReport::text).collect();
        output::print(format_args!("{}: well typed\n{groups}", source.paths[0].display()))?;
    }
    for warning in warnings {
        source.warn(&warning);
    }
    Ok(Status::Success)
}

fn back_door(program: &Program, var: GlobalId) -> Diagnostic {
    let var = &program.globals[var];
    Diagnostic::new(format!("`{}` holds a function, so termination cannot be proved", var.name))
        .label(var.span, "a function stored here could call itself")
        .hint("pass the function as an argument, or store a variant that says which to call")
}

fn warnings(source: &Source, planning: &Planning) -> Vec<Diagnostic> {
    let program = &source.program;
    let mut lacking: Vec<_> = planning.uses.iter().filter(|used| used.written.is_none()).collect();
    lacking.sort_by_key(|used| used.group);
    lacking.dedup_by_key(|used| used.group);
    let missing = lacking.into_iter().filter_map(|used| match &planning.sources[used.group] {
        FuelSource::Missing(why) => Some(used.lacks_fuel(program, why)),
        _ => None,
    });
    // Whether the expect lines are well formed is for `sysr test` to say.
    let examples = read_cases(source).unwrap_or_default().into_iter().map(|case| case.call);
    let is_chosen = |used: &&OuterUse| {
        let source = &planning.sources[used.group];
        used.written.is_some() || matches!(source, FuelSource::Written | FuelSource::CommandLine)
    };
    let chosen: Vec<_> = planning.uses.iter().filter(is_chosen).copied().collect();
    let shortfalls = find_shortfalls(program, &planning.plan, &chosen, &Vec::from_iter(examples));
    let too_little = shortfalls.into_iter().map(|Shortfall { used, fuel, depth, input }| {
        let member = &program.groups[used.group].members[0];
        let depth = depth.map_or("deeper".to_owned(), |depth| format!("{depth} deep"));
        let place = used.written.and(used.place).unwrap_or(member.span);
        Diagnostic::new(format!(
            "`{}` has fuel {}, but goes {depth} on {input}",
            member.name, fuel.0
        ))
        .label(place, "that run faults with `out of fuel`")
        .hint("if such input should be handled, raise the fuel, or remove it to have it inferred")
    });
    missing.chain(too_little).collect()
}

struct GroupReport<'a> {
    source: &'a Source,
    planning: &'a Planning,
    id: GroupId,
    /// It is not asked of the library.
    termination: Option<Termination>,
}

impl GroupReport<'_> {
    fn names(&self) -> Vec<&str> {
        let members = &self.source.program.groups[self.id].members;
        members.iter().map(|member| &member.name[..]).collect()
    }

    fn span(&self) -> Span {
        self.source.program.groups[self.id].members[0].span
    }

    fn unproved(&self) -> Option<Diagnostic> {
        let Termination::NotProved(reason, cycle) = self.termination.as_ref()? else { return None };
        let mut error =
            Diagnostic::new(format!("`{}` is not proved to terminate", self.names()[0]))
                .label(self.span(), reason);
        for (step, (span, callee)) in (1..).zip(cycle) {
            error = error.label(*span, format!("call {step} of the cycle, to `{callee}`"));
        }
        Some(
            error.hint("make an argument fall at each call; `sysr eval --monitor` tries one input"),
        )
    }

    /// The amount, the source as JSON names it, and the source in words.
    fn fuel(&self) -> (Option<u64>, &'static str, String) {
        let (source, words) = match &self.planning.sources[self.id] {
            FuelSource::Unneeded => {
                ("unneeded", "no entry point reaches a use that needs it".into())
            }
            FuelSource::CommandLine => ("flag", "from `--fuel`".into()),
            FuelSource::Written => ("written", "written at the definition".into()),
            FuelSource::Library => ("library", "the library's default".into()),
            FuelSource::Inferred(why) => ("inferred", format!("inferred, since {why}")),
            FuelSource::Raised(why) => ("raised", format!("raised from the default, since {why}")),
            FuelSource::Missing(why) => ("missing", format!("none could be inferred: {why}")),
        };
        (self.planning.plan.fuel(self.id, None).map(|fuel| fuel.0), source, words)
    }

    /// The uses whose own fuel is in force.
    fn uses(&self) -> impl Iterator<Item = (u64, Place)> {
        let uses = self.planning.uses.iter();
        uses.filter(|used| used.group == self.id && !self.planning.plan.is_forced(self.id))
            .filter_map(|used| Some((used.written?.0, self.source.place(used.place?))))
    }

    fn text(&self) -> String {
        let mut lines =
            vec![format!("{} at {}", self.names().join(", "), self.source.place(self.span()))];
        match &self.termination {
            None => lines = vec![self.names().join(", ")],
            Some(Termination::Proved(reason)) => lines.push(format!("terminates: {reason}")),
            Some(Termination::NotProved(reason, cycle)) => {
                lines.push(format!("not proved: {reason}"));
                lines.extend(cycle.iter().map(|&(span, ref callee)| {
                    let text = self.source.program.sources.position(span).line_text.trim();
                    format!("  `{callee}` at {} | {text}", self.source.place(span))
                }));
            }
        }
        lines.push(match self.fuel() {
            (Some(amount), _, words) => format!("fuel {amount}: {words}"),
            (None, _, words) => format!("no fuel: {words}"),
        });
        lines.extend(self.uses().map(|(fuel, place)| format!("fuel {fuel}: written at {place}")));
        format!("\n{}\n", lines.join("\n  "))
    }

    fn json(&self) -> Value {
        let (proved, reason, cycle) = match &self.termination {
            None => (true, "it is part of the library", &[][..]),
            Some(Termination::Proved(reason)) => (true, &reason[..], &[][..]),
            Some(Termination::NotProved(reason, cycle)) => (false, &reason[..], &cycle[..]),
        };
        let with = |place, key: &str, value: Value| {
            let mut object = json!(place);
            object[key] = value;
            object
        };
        let cycle =
            cycle.iter().map(|(span, to)| with(self.source.place(*span), "callee", json!(to)));
        let uses = self.uses().map(|(amount, place)| with(place, "amount", json!(amount)));
        let (amount, source, words) = self.fuel();
        let mut group = with(self.source.place(self.span()), "members", json!(self.names()));
        group["library"] = self.termination.is_none().into();
        group["termination"] =
            json!({ "proved": proved, "reason": reason, "cycle": cycle.collect::<Value>() });
        group["fuel"] = json!({ "amount": amount, "source": source, "reason": words, "uses": uses.collect::<Value>() });
        group
    }
}
