//! How `sysr eval` reports a size-change violation.

use super::eval::INTERPRETER;
use super::source::Source;
use serde_json::json;
use sysr_cli::{Failure, Status, output};
use sysr_interp::{SeenCall, Violation};

pub(super) const KIND: &str = "size-change violation";

pub(super) fn report(source: &Source, found: &Violation, json: bool) -> Result<Status, Failure> {
    let Violation { function, contract, calls } = found;
    let site = source.fault_site(KIND, calls.last().expect("two calls were compared").place);
    let status = output::fault(&site, INTERPRETER, false)?;
    let subject = if function == "fun" { "one function".into() } else { format!("`{function}`") };
    output::note(format_args!("nothing gets smaller over these nested calls of {subject}:"));
    for SeenCall { number, place, arguments, measure } in calls {
        let arguments = arguments.iter().map(|(name, value)| format!(" ({name} = {value})"));
        let measure =
            measure.as_ref().map_or(String::new(), |value| format!(", measuring {value}"));
        let (arguments, place) = (arguments.collect::<String>(), source.place(*place));
        output::note(format_args!("  call {number}: {function}{arguments}{measure}, at {place}"));
    }
    output::note(match contract {
        Some((name, span)) => {
            format!("blame: `{name}`, which is `@terminating` at {}", source.place(*span))
        }
        None => format!("blame: {subject}"),
    });
    if calls[0].measure.is_none() {
        output::note("help: if it does end, say what falls, as in `@terminating(stop - at)`");
    }
    if json {
        let calls = calls.iter().map(|call| {
            let arguments = call.arguments.iter();
            let mut seen = json!(source.place(call.place));
            seen["number"] = call.number.into();
            seen["arguments"] =
                arguments.map(|(name, value)| json!({ "name": name, "value": value })).collect();
            seen["measure"] = json!(call.measure);
            seen
        });
        let mut fault = output::fault_json(&site);
        fault["function"] = json!(function);
        fault["blame"] = json!(contract.as_ref().map_or(function, |(name, _)| name));
        fault["calls"] = calls.collect();
        output::json(&json!({ "fault": fault, "on": INTERPRETER }))?;
    }
    Ok(status)
}
