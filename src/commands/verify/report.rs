//! What the two searches found, as one report.

use crate::commands::source::Source;
use serde_json::{Value, json};
use sysr_cli::output::counted;
use sysr_cli::{Status, output};
use sysr_frontend::Span;
use sysr_frontend::core::{FaultKind, GlobalKind, Program};
use sysr_interp::expectation::Expectation;
use sysr_interp::{Action, Move, Player};
use sysr_loader::FaultSite;
use sysr_search::events::{self, Finding};
use sysr_search::games::{self, Bounds};

pub(super) struct Report<'a> {
    pub source: &'a Source,
    pub kinds: Vec<FaultKind>,
    pub bounds: Bounds,
    pub entries: Option<events::Report>,
    pub library: Option<games::Report>,
}

struct Fault<'a> {
    site: FaultSite,
    settings: &'a [(String, String)],
    /// Each line, with how many calls are open around it.
    trace: Vec<(usize, String)>,
    is_shortest: bool,
    expectation: Option<Expectation>,
}

fn trace_lines(program: &Program, trace: &[Move]) -> Vec<(usize, String)> {
    let mut open = 0;
    let line = |Move { by, action, function, values }: &Move| {
        let by = if *by == Player::Client { "client" } else { "library" };
        if *action == Action::Return {
            open -= 1;
            return (open, format!("{by} returns {} from {function}", values[0].show(program)));
        }
        open += 1;
        let arguments = values.iter().map(|it| format!(" {}", it.show_as_argument(program)));
        (open - 1, format!("{by} calls {function}{}", arguments.collect::<String>()))
    };
    trace.iter().map(line).collect()
}

impl Report<'_> {
    fn findings(&self) -> impl Iterator<Item = &Finding> {
        self.entries.iter().flat_map(|entries| &entries.findings)
    }

    pub(super) fn expectations(&self) -> impl Iterator<Item = Expectation> {
        self.faults().into_iter().filter_map(|fault| fault.expectation)
    }

    pub(super) fn lacks_expectations(&self) -> bool {
        self.faults().iter().any(|fault| fault.expectation.is_none())
    }

    pub(super) fn packets(&self) -> impl Iterator<Item = &[u8]> {
        self.findings().flat_map(Finding::packets)
    }

    /// What a capture of all the packets leaves out.
    pub(super) fn replay_notes(&self) -> impl Iterator<Item = &'static str> {
        let program = &self.source.program;
        let traces = || self.findings().filter(|found| found.packets().next().is_some());
        let has_state = !program.maps.is_empty()
            || program.globals.values().any(|global| global.kind == GlobalKind::Var);
        let notes = [
            (
                traces().any(|found| !found.settings.is_empty()),
                "note: a capture holds no settings; give `replay` a `--set` for each `with` line",
            ),
            (
                program.hooks.len() > 1,
                "note: a capture does not say which hook each packet is for; `replay` runs the one `--program`",
            ),
            (
                has_state && traces().count() > 1,
                "note: the traces follow one another in the capture, so one may change the state that the next needs",
            ),
        ];
        notes.into_iter().filter_map(|(applies, note)| applies.then_some(note))
    }

    /// Where both searches reach a site, the entry point's input is the one shown.
    fn faults(&self) -> Vec<Fault<'_>> {
        let (source, program) = (self.source, &self.source.program);
        let inputs = self.findings().map(|found| Fault {
            site: source.fault_site(found.kind.name(), found.span),
            settings: &found.settings,
            trace: found.events.iter().map(|event| (0, event.show(program))).collect(),
            is_shortest: found.is_shortest,
            expectation: found.expectation(program),
        });
        let clients = self.library.iter().flat_map(|it| &it.counterexamples).map(|found| Fault {
            site: source.fault_site(found.kind.name(), found.span),
            settings: &[],
            trace: trace_lines(program, &found.trace),
            is_shortest: found.is_shortest,
            expectation: None,
        });
        let mut faults: Vec<_> = inputs.chain(clients).collect();
        let key = |Fault { site, .. }: &Fault| {
            (site.file.clone(), site.line, site.column, site.kind.clone())
        };
        faults.sort_by_key(key);
        faults.dedup_by_key(|fault| key(fault));
        faults
    }

    fn undecided(&self) -> Vec<(Option<Span>, String)> {
        let entries = self.entries.iter().flat_map(|it| &it.undecided).map(|doubt| {
            let kind = doubt.kind.map(|kind| format!("`{}`: ", kind.name())).unwrap_or_default();
            (Some(doubt.span), kind + &doubt.why)
        });
        let library = self.library.iter().flat_map(|it| &it.undecided);
        entries.chain(library.map(|doubt| (doubt.span, doubt.why.clone()))).collect()
    }

    pub(super) fn status(&self) -> Status {
        match (self.faults().is_empty(), self.undecided().is_empty()) {
            (false, _) => Status::Fault,
            (true, false) => Status::Undecided,
            (true, true) => Status::Success,
        }
    }

    pub(super) fn text(&self) -> String {
        let (faults, mut lines) = (self.faults(), Vec::new());
        for Fault { site, settings, trace, is_shortest, .. } in &faults {
            lines.push(format!("fault: {site}\n{:>5} | {}", site.line, site.text));
            lines.extend(settings.iter().map(|(name, value)| format!("  with {name} = {value}")));
            lines.extend(trace.iter().map(|(open, line)| "  ".repeat(open + 1) + line));
            if !is_shortest {
                lines.push("  (a shorter trace was not ruled out)".into());
            }
            lines.push(String::new());
        }
        lines.extend(self.undecided().into_iter().map(|(span, why)| match span {
            Some(span) => format!("undecided: {}: {why}", self.source.place(span)),
            None => format!("undecided: {why}"),
        }));
        if self.undecided().is_empty() {
            let (verdict, other) = if faults.is_empty() { ("safe: ", "") } else { ("", "other ") };
            let mut none = format!("{verdict}no {other}fault");
            if self.kinds.len() < FaultKind::ALL.len() {
                let names = Vec::from_iter(self.kinds.iter().map(|kind| kind.name()));
                none += &format!(" ({})", names.join(", "));
            }
            lines.extend(self.entries.iter().map(|it| format!("{none} {}", self.events(it))));
            lines.extend(self.library.iter().map(|it| format!("{none} {}", self.clients(it))));
        }
        lines.into_iter().map(|line| line + "\n").collect()
    }

    /// The events that a verdict on the entry points covers.
    fn events(&self, entries: &events::Report) -> String {
        if entries.bounded.is_empty() {
            return "in any event, whatever the globals and maps hold".into();
        }
        let sites = entries.bounded.iter().map(|site| {
            let place = self.source.place(site.span);
            format!("\nnote: more events, or a loader that sets the globals and maps, might reach `{}` at {place}", site.kind.name())
        });
        let events = counted(self.bounds.calls.into(), "event");
        format!("in up to {events} from the initial state{}", sites.collect::<String>())
    }

    /// The clients that a verdict on the library covers.
    fn clients(&self, library: &games::Report) -> String {
        let Bounds { depth, calls, size, bytes } = self.bounds;
        let mut text = format!(
            "for any client, to depth {depth} with {} in a row",
            counted(calls.into(), "call")
        );
        if library.limited.size {
            text += &format!(", data of size up to {size}");
        }
        if library.limited.bytes {
            text += &format!(", strings and `Buf`s of up to {}", counted(bytes.into(), "byte"));
        }
        if let Some(span) = library.limited.call {
            let place = self.source.place(span);
            text += &format!(
                "\nnote: the library's own calls can pass that depth, as at {place}; raise `--depth` to follow them"
            );
        }
        text
    }

    pub(super) fn json(&self) -> Value {
        let source = self.source;
        let faults = self.faults().into_iter().map(|fault| {
            let settings = fault.settings.iter();
            let mut object = output::fault_json(&fault.site);
            object["trace"] = fault.trace.into_iter().map(|(_, line)| line).collect();
            object["shortest"] = fault.is_shortest.into();
            object["settings"] =
                settings.map(|(name, value)| json!({ "name": name, "value": value })).collect();
            object["expect"] = json!(fault.expectation.map(|line| line.to_string()));
            object
        });
        let undecided = self.undecided().into_iter().map(|(span, why)| {
            let mut object = json!(span.map(|span| source.place(span)));
            object["why"] = why.into();
            object
        });
        let entries = self.entries.as_ref().map(|entries| {
            let bounded = entries.bounded.iter();
            let sites = bounded.map(|it| output::fault_json(&source.fault_site(it.kind.name(), it.span)));
            let proved = entries.findings.is_empty() && entries.undecided.is_empty() && entries.bounded.is_empty();
            json!({ "events": self.bounds.calls, "proved": proved, "bounded": sites.collect::<Value>() })
        });
        let library = self.library.as_ref().map(|games::Report { limited, .. }| {
            json!({
                "depth": self.bounds.depth,
                "calls": self.bounds.calls,
                "size": limited.size.then_some(self.bounds.size),
                "bytes": limited.bytes.then_some(self.bounds.bytes),
                "too_deep": limited.call.map(|span| source.place(span)),
            })
        });
        json!({
            "verdict": match self.status() {
                Status::Success => "safe",
                Status::Fault => "fault",
                Status::Undecided | Status::Rejected => "undecided",
            },
            "faults": faults.collect::<Value>(),
            "undecided": undecided.collect::<Value>(),
            "entries": entries,
            "library": library,
        })
    }
}
