//! Prints what programs send and leave behind, as text or as JSON.

use serde::Serialize;
use serde_json::{Value, json};
use std::fmt;
use sysr_cli::output::counted;
use sysr_cli::{Failure, output};
use sysr_loader::{Datum, Event, FaultSite, Map, MapEntry, MapKind, State};

pub(crate) use sysr_cli::run::SetArgs;

/// In characters, for a histogram's fullest bucket.
const LONGEST_BAR: u128 = 40;

#[derive(Serialize)]
#[serde(tag = "type", rename = "event")]
pub(crate) struct EventJson<'a> {
    map: &'a str,
    value: &'a Datum,
}

pub(crate) fn event_json<'a>(event: &'a Event<'_>) -> EventJson<'a> {
    EventJson { map: &event.ring.name, value: &event.value }
}

/// Prints a line for each event.
pub(crate) fn events(events: &[Event<'_>], as_json: bool) -> Result<(), Failure> {
    if events.is_empty() {
        return Ok(());
    }
    if as_json {
        return output::json_lines(events.iter().map(event_json));
    }
    let line = |event: &Event<'_>| format!("{}: {}\n", event.ring.name, event.value);
    output::print(events.iter().map(line).collect::<String>())
}

/// The globals, maps, faults and losses, in lines.
pub(crate) fn state_text(state: &State) -> Result<String, Failure> {
    let mut text = String::new();
    for (global, value) in state.globals()? {
        text += &format!("{} = {value}\n", global.name);
    }
    for map in tables(state) {
        let (name, entries) = (&map.name, state.entries(map)?);
        if entries.is_empty() {
            text += &format!("{name} is empty\n");
        } else if map.kind == MapKind::Histogram {
            text.extend(histograms(entries).iter().map(|each| each.drawn(name).to_string()));
        } else {
            text.extend(entries.iter().map(|it| format!("{name}[{}] = {}\n", it.key, it.value)));
        }
    }
    for (site, count) in state.fault_counts()? {
        text += &format!("{}: {site}\n", counted(count, "fault"));
    }
    for (site, count) in state.losses()? {
        text += &format!(
            "{count} lost from {}: {site}\n",
            site.full_map.as_deref().unwrap_or_default()
        );
    }
    Ok(text)
}

/// An object with the fields `globals`, `maps`, `faults` and `lost`.
pub(crate) fn state_json(state: &State) -> Result<Value, Failure> {
    let mut report = json!({ "globals": {}, "maps": {} });
    for (global, value) in state.global_data()? {
        report["globals"][&global.name] = json!(value);
    }
    for map in tables(state) {
        let entries = match (map.kind, state.entries(map)?) {
            (MapKind::Histogram, entries) => json!(histograms(entries)),
            (_, entries) => entries.iter().map(entry_json).collect(),
        };
        report["maps"][&map.name] = json!({ "kind": map.kind, "entries": entries });
    }
    report["faults"] = state.fault_counts()?.into_iter().map(count_json).collect();
    report["lost"] = state.losses()?.into_iter().map(count_json).collect();
    Ok(report)
}

fn tables(state: &State) -> impl Iterator<Item = &Map> {
    state.object().maps().iter().filter(|map| map.kind != MapKind::Ring)
}

fn entry_json(MapEntry { key, value, per_cpu }: &MapEntry) -> Value {
    let mut entry = json!({ "key": key, "value": value });
    if !per_cpu.is_empty() {
        entry["per_cpu"] = json!(per_cpu);
    }
    entry
}

fn count_json((site, count): (&FaultSite, u64)) -> Value {
    let mut counted = output::fault_json(site);
    counted["count"] = count.into();
    if let Some(map) = &site.full_map {
        counted["map"] = map.as_str().into();
    }
    counted
}

#[derive(Serialize)]
struct Histogram {
    key: Datum,
    count: u64,
    /// Those that were ever counted in, ascending.
    buckets: Vec<Bucket>,
}

/// Counts the numbers from `from` to `to`, both included.
#[derive(Clone, Copy, Serialize)]
struct Bucket {
    from: u64,
    to: u64,
    count: u64,
}

impl Bucket {
    /// For the numbers that take this many bits.
    fn new(bits: u32, count: u64) -> Self {
        let to = u64::MAX.unbounded_shr(u64::BITS.saturating_sub(bits));
        Self { from: to - to / 2, to, count }
    }

    fn bits(self) -> u32 {
        u64::BITS - self.to.leading_zeros()
    }
}

/// The entries ascend by key, and then by bucket.
fn histograms(entries: Vec<MapEntry>) -> Vec<Histogram> {
    let mut histograms: Vec<Histogram> = Vec::new();
    for entry in entries {
        let (Datum::Tuple(pair), Datum::Number(count)) = (entry.key, entry.value) else { continue };
        let Ok([key, Datum::Number(bits)]) = <[Datum; 2]>::try_from(pair) else { continue };
        let bucket = Bucket::new(bits as u32, count as u64);
        match histograms.last_mut() {
            Some(last) if last.key == key => {
                last.count = last.count.saturating_add(bucket.count);
                last.buckets.push(bucket);
            }
            _ => histograms.push(Histogram { key, count: bucket.count, buckets: vec![bucket] }),
        }
    }
    histograms
}

impl Histogram {
    /// With the empty buckets between the first and the last, so that its shape is true.
    fn drawn(&self, name: &str) -> impl fmt::Display {
        fmt::from_fn(move |out| {
            let total = counted(self.count, "value");
            match &self.key {
                Datum::Tuple(parts) if parts.is_empty() => writeln!(out, "{name}: {total}")?,
                key => writeln!(out, "{name}[{key}]: {total}")?,
            }
            let (Some(first), Some(last)) = (self.buckets.first(), self.buckets.last()) else {
                return Ok(());
            };
            let most = self.buckets.iter().map(|bucket| bucket.count).max().unwrap_or(0).max(1);
            let [wide, count_wide] = [last.to, most].map(|number| number.to_string().len());
            for bits in first.bits()..=last.bits() {
                let same = self.buckets.iter().filter(|bucket| bucket.bits() == bits);
                let count = same.fold(0, |sum: u64, bucket| sum.saturating_add(bucket.count));
                let Bucket { from, to, .. } = Bucket::new(bits, count);
                let bar =
                    "@".repeat((LONGEST_BAR * u128::from(count)).div_ceil(most.into()) as usize);
                writeln!(out, "  {from:>wide$} to {to:<wide$} {count:>count_wide$} |{bar}")?;
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_cover_every_number_once() {
        let ranges = [0, 1, 2, 3, 64].map(|bits| Bucket::new(bits, 0)).map(|it| (it.from, it.to));
        assert_eq!(ranges, [(0, 0), (1, 1), (2, 3), (4, 7), (1 << 63, u64::MAX)]);
    }
}
