//! What `attach` and `dump` share: how long events are printed for, and what follows them.

use crate::report;
use serde_json::json;
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::time::Duration;
use sysr_cli::{Failure, Status, output};
use sysr_loader::State;
use sysr_loader::attach::{Until, Watched};

/// Runs a watch that ends after `duration`, or when nothing reads standard output any more.
pub(crate) fn until<T>(duration: Option<Duration>, watch: impl FnOnce(Until<'_>) -> T) -> T {
    watch(Until { duration, output: Some(std::io::stdout().as_fd()) })
}

pub(crate) fn conclude(state: &State, watched: Watched, as_json: bool) -> Result<Status, Failure> {
    // A hang-up, an interrupt, a closed pipe and a termination come from the user or the loader.
    const EXPECTED_SIGNALS: [i32; 4] = [1, 2, 13, 15];
    if let Some(exit) = watched.exit {
        let (status, signal) = (exit.code(), exit.signal());
        if as_json {
            output::json(&json!({ "type": "exit", "status": status, "signal": signal }))?;
        } else if !exit.success() && !signal.is_some_and(|it| EXPECTED_SIGNALS.contains(&it)) {
            output::note(format_args!("the command ended with {exit}"));
        }
    }
    if as_json {
        let mut summary = report::state_json(state)?;
        summary["type"] = "summary".into();
        summary["events"] = watched.events.into();
        summary["warnings"] = json!(watched.warnings);
        output::json(&summary)?;
    } else {
        output::print(report::state_text(state)?)?;
        watched.warnings.iter().for_each(output::note);
    }
    Ok(if state.fault_counts()?.is_empty() { Status::Success } else { Status::Fault })
}

pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    let units = [("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("", 1.0)];
    let in_unit = |&(unit, seconds): &(&str, f64)| {
        let number: f64 = text.strip_suffix(unit)?.parse().ok()?;
        Duration::try_from_secs_f64(number * seconds).ok()
    };
    let duration = units.iter().find_map(in_unit);
    duration.ok_or_else(|| "write a time such as 30, 0.5s, 200ms, 5m or 1h".into())
}

#[cfg(test)]
mod tests {
    use super::parse_duration;

    #[test]
    fn durations_take_units() {
        let times = ["2", "0.5s", "200ms", "5m", "1h"].map(|text| parse_duration(text).unwrap());
        assert_eq!(times.map(|time| time.as_millis()), [2000, 500, 200, 300_000, 3_600_000]);
        for text in ["", "s", "-1", "nan", "inf", "1d", "1e99h"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
