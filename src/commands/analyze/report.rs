//! What `sysr analyze` prints.

use crate::commands::source::Source;
use serde_json::{Value, json};
use std::fmt::{self, Display, Formatter};
use sysr_analysis::demand::{Assertion, Call, Facts, Function, Probe, Quantity, Verdict};
use sysr_frontend::Span;

/// Code is quoted up to this many characters.
const EXCERPT: usize = 48;

pub(super) struct Judged {
    pub assertion: Assertion,
    pub by_z3: bool,
}

impl Judged {
    pub(super) fn is_proved(&self) -> bool {
        self.by_z3 || self.assertion.verdict.is_proof()
    }

    fn status(&self) -> &'static str {
        if self.is_proved() { "proved" } else { "undecided" }
    }

    fn remark(&self) -> Option<&'static str> {
        match self.assertion.verdict {
            _ if self.by_z3 => Some("by z3"),
            Verdict::Unreached => Some("never reached"),
            Verdict::FailsIfReached => Some("it fails if it is reached"),
            Verdict::Holds | Verdict::Undecided => None,
        }
    }
}

pub(super) struct Report<'a> {
    pub source: &'a Source,
    pub facts: &'a Facts<'a>,
    pub assertions: Vec<Judged>,
}

impl Report<'_> {
    fn found(&self) -> (Vec<Function>, Vec<Call>, Vec<Span>) {
        let (facts, is_own) = (self.facts, |span| self.source.holds(span));
        (facts.functions(is_own), facts.calls(is_own), facts.never_taken(is_own))
    }

    fn excerpt(&self, span: Span) -> String {
        let text = &self.source.program.sources.file(span.file).text;
        let words = text[span.start as usize..span.end as usize].split_whitespace();
        let mut letters = words.flat_map(|word| [' '].into_iter().chain(word.chars())).skip(1);
        let start: String = letters.by_ref().take(EXCERPT).collect();
        if letters.next().is_some() { start + "..." } else { start }
    }

    fn heading(&self, span: Span) -> String {
        format!("{} `{}`", self.source.place(span), self.excerpt(span))
    }

    fn callees(&self, call: &Call) -> String {
        let named = call.callees.iter().map(|callee| match &callee.name {
            None if !self.source.holds(callee.span) => {
                format!("fun at {}", self.source.place(callee.span))
            }
            _ => callee.to_string(),
        });
        let all: Vec<_> =
            named.chain(call.is_open.then(|| "an unknown function".to_owned())).collect();
        if all.is_empty() { "nothing".to_owned() } else { all.join(", ") }
    }

    pub(super) fn text(&self) -> impl Display {
        let (functions, calls, never_taken) = self.found();
        fmt::from_fn(move |out| {
            for Function { name, span, is_reached, parameters, result } in &functions {
                writeln!(out, "{name} at {}", self.source.place(*span))?;
                match is_reached {
                    true => {
                        parameters.iter().chain([result]).try_for_each(|it| quantity(out, it))?
                    }
                    false => writeln!(out, "  never reached")?,
                }
            }
            let call = |call: &Call| format!("{}: {}", self.heading(call.span), self.callees(call));
            section(out, "calls", calls.iter().map(call))?;
            section(out, "branches never taken", never_taken.iter().map(|&it| self.heading(it)))?;
            section(out, "assertions", self.assertions.iter().map(|it| self.assertion(it)))?;
            match (
                self.assertions.iter().filter(|it| it.is_proved()).count(),
                self.assertions.len(),
            ) {
                (_, 0) => writeln!(out, "\nno assertions"),
                (proved, all) => writeln!(out, "\n{proved} of {all} assertions proved"),
            }
        })
    }

    fn assertion(&self, judged: &Judged) -> String {
        let remark = judged.remark().map(|remark| format!(" ({remark})")).unwrap_or_default();
        format!("{}: {}{remark}", self.heading(judged.assertion.span), judged.status())
    }

    pub(super) fn probe_text(&self, probe: &Probe) -> impl Display {
        fmt::from_fn(move |out| {
            writeln!(out, "{}", self.heading(probe.span))?;
            match probe.is_reached {
                true => quantity(out, &probe.quantity)?,
                false => writeln!(out, "  never reached")?,
            }
            let call = probe.call.iter().filter(|_| probe.is_reached);
            call.into_iter()
                .try_for_each(|call| writeln!(out, "  calls: {}", self.callees(call)))?;
            // The rest are shown because they decide the exit status.
            let shown = self
                .assertions
                .iter()
                .filter(|it| !it.is_proved() || it.assertion.span == probe.span);
            section(out, "assertions", shown.map(|it| self.assertion(it)))
        })
    }

    /// An object with the place and the code, and these fields.
    fn placed(&self, span: Span, fields: Value) -> Value {
        let mut object = json!(self.source.place(span));
        object["code"] = self.excerpt(span).into();
        fields.as_object().into_iter().flatten().for_each(|(key, it)| object[key] = it.clone());
        object
    }

    fn call_json(&self, call: &Call) -> Value {
        let callees =
            call.callees.iter().map(|it| self.placed(it.span, json!({ "name": it.name })));
        self.placed(
            call.span,
            json!({ "callees": Vec::from_iter(callees), "unknown_callee": call.is_open }),
        )
    }

    fn with_assertions(&self, mut report: Value) -> Value {
        let assertion = |it: &Judged| {
            self.placed(it.assertion.span, json!({ "status": it.status(), "remark": it.remark() }))
        };
        report["assertions"] = self.assertions.iter().map(assertion).collect();
        report["proved"] = self.assertions.iter().all(Judged::is_proved).into();
        report["out_of_allowance"] = self.facts.is_coarse().into();
        report
    }

    pub(super) fn json(&self, k: u16) -> Value {
        let (functions, calls, never_taken) = self.found();
        let function = |it: &Function| {
            let parameters: Vec<_> = it.parameters.iter().map(quantity_json).collect();
            let result = quantity_json(&it.result);
            self.placed(
                it.span,
                json!({ "name": it.name, "reached": it.is_reached, "parameters": parameters, "result": result }),
            )
        };
        self.with_assertions(json!({
            "k": k,
            "functions": Vec::from_iter(functions.iter().map(function)),
            "calls": Vec::from_iter(calls.iter().map(|call| self.call_json(call))),
            "never_taken": Vec::from_iter(never_taken.iter().map(|&it| self.placed(it, json!({})))),
        }))
    }

    pub(super) fn probe_json(&self, probe: &Probe) -> Value {
        let mut report = self.placed(probe.span, quantity_json(&probe.quantity));
        report["reached"] = probe.is_reached.into();
        report["call"] = probe.call.as_ref().map(|call| self.call_json(call)).into();
        self.with_assertions(report)
    }
}

fn quantity(out: &mut Formatter, Quantity { name, values, recurrence }: &Quantity) -> fmt::Result {
    writeln!(out, "  {name}: {}", values.text)?;
    recurrence.iter().try_for_each(|recurrence| writeln!(out, "    {recurrence}"))
}

fn quantity_json(Quantity { name, values, recurrence }: &Quantity) -> Value {
    let range =
        values.numbers.map(|it| json!({ "min": it.least, "max": it.greatest, "step": it.step }));
    json!({ "name": name, "values": values.text, "range": range, "recurrence": recurrence })
}

/// Nothing, if there are no lines.
fn section(out: &mut Formatter, heading: &str, lines: impl Iterator<Item = String>) -> fmt::Result {
    lines.enumerate().try_for_each(|(at, line)| match at {
        0 => writeln!(out, "\n{heading}\n  {line}"),
        _ => writeln!(out, "  {line}"),
    })
}
