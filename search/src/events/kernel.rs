//! The kernel as an opponent: what its helpers may answer.

use super::memory::{any_text, split};
use super::run::{Call, Fact, Reading, Run};
use crate::solver::{Operator, Term};
use HelperArgument::{Map, Memory, Number, Positive};
use sysr_kernel::{Query, Variation};
use sysr_lower::graph::{Helper, HelperArgument, ProbeValue};

impl Run<'_, '_> {
    fn fact(&mut self, fact: Fact) -> Term {
        let cpu = self.world.cpu;
        let unknown =
            || if fact == Fact::Steady(Helper::Cpu) { cpu } else { self.terms.unknown(64) };
        *self.choices.facts.entry(fact).or_insert_with(unknown)
    }

    pub(super) fn probe(&mut self, value: ProbeValue) -> Term {
        match value {
            ProbeValue::Argument(position) => self.fact(Fact::Argument(position)),
            ProbeValue::Result => self.fact(Fact::Result),
            ProbeValue::Address => Term::ZERO,
            ProbeValue::Field(index) => {
                let bits = self.graph.trace_fields[index].narrow_bits.unwrap_or(u64::BITS);
                let number = self.terms.unknown(bits);
                let bytes = split(self.terms, number, 8);
                self.reading(bytes, None);
                number
            }
        }
    }

    /// Records a read, and returns whether it fails. Those of a tracepoint's own fields do not.
    fn reading(&mut self, bytes: Vec<Term>, length: Option<Term>) -> Term {
        let is_field = self.choices.readings.len() < self.graph.trace_fields.len();
        let failed = if is_field { Term::FALSE } else { self.terms.unknown(1) };
        self.choices.readings.push(Reading { reached: self.point.reached, failed, bytes, length });
        failed
    }

    fn ask(&mut self, helper: Helper, variation: Variation) -> Term {
        let result = match variation {
            Variation::Steady => return self.fact(Fact::Steady(helper)),
            Variation::Random => self.terms.unknown(64),
            Variation::Rising => {
                let (latest, now) = (self.world.clocks.entry(helper), self.terms.unknown(64));
                let latest = latest.or_insert(Term::ZERO);
                let is_later = self.terms.less(*latest, now);
                *latest = self.terms.select(is_later, now, *latest);
                *latest
            }
        };
        self.choices.calls.push(Call { helper, reached: self.point.reached, result });
        result
    }

    pub(super) fn helper(&mut self, helper: Helper, arguments: &[HelperArgument]) -> Term {
        let reached = self.point.reached;
        if let Some(query) = Query::answered_by(helper).next() {
            return self.ask(helper, query.facts().variation);
        }
        match (helper, arguments) {
            (Helper::CurrentTask, _) => return self.fact(Fact::Task),
            (Helper::Command, &[Memory(to, size), _]) => {
                let command =
                    self.choices.command.get_or_insert_with(|| any_text(self.terms, size));
                let bytes = command.0.clone();
                self.write(to, &bytes);
            }
            (Helper::ReadUser | Helper::ReadKernel, &[Memory(to, size), count, ..]) => {
                let bytes: Vec<_> = (0..size).map(|_| self.terms.unknown(8)).collect();
                self.write(to, &bytes);
                let length =
                    if let Positive(count, _) = count { Some(self.term(count)) } else { None };
                return self.reading(bytes, length);
            }
            (Helper::ReadUserStr | Helper::ReadKernelStr, &[Memory(to, size), ..]) => {
                let (bytes, length) = any_text(self.terms, size);
                self.write(to, &bytes);
                let failed = self.reading(bytes, Some(length));
                // The graph takes any result outside the size for an error. The nearest keeps the
                // range small, and with it the places that a later copy can reach.
                let copied = self.terms.apply_by(Operator::Add, length, 1);
                let error = self.terms.constant(u64::from(size) + 1);
                return self.terms.select(failed, error, copied);
            }
            (
                Helper::MapUpdate,
                &[Map(map), Memory(key, key_size), Memory(value, size), Number(flags)],
            ) => {
                let (key, value) = (self.read(key, key_size), self.read(value, size));
                return self.world.tables[map].set(
                    self.terms,
                    reached,
                    &key,
                    value,
                    flags.offset == 0,
                );
            }
            (Helper::MapDelete, &[Map(map), Memory(key, size)]) => {
                let key = self.read(key, size);
                return self.world.tables[map].remove(self.terms, reached, &key);
            }
            (Helper::LoadXdpBytes, &[_, Number(at), Memory(to, most), _]) => {
                self.load_packet_bytes(at, to, most)
            }
            (Helper::StoreXdpBytes, &[_, Number(at), Memory(from, most), Positive(count, _)]) => {
                self.store_packet_bytes(at, from, count, most)
            }
            // A lost event is only counted, and runs take turns, so no key is ever claimed twice.
            (Helper::RingOutput, _) | (_, [HelperArgument::Claims(_), ..]) => {}
            _ => unreachable!("a specialised graph does not call {helper:?} on {arguments:?}"),
        }
        Term::ZERO
    }
}
