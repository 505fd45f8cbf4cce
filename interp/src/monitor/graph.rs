//! Size-change graphs: how the arguments of a later call compare with those of an earlier one.

use crate::Value;
use sysr_frontend::core::Program;

/// A row of a graph is one word. Any more parts than this are not compared.
const MAX_PARTS: usize = u64::BITS as usize;
/// Tuples and records are taken apart down to this depth.
const MAX_NESTING: usize = 3;

/// Only sizes of one kind are compared.
#[derive(Clone, Copy)]
pub(super) enum Size {
    Magnitude(u64),
    Structure(u64),
}

pub(super) fn sizes(program: &Program, mut level: Vec<&Value>) -> Vec<Size> {
    let (mut sizes, mut vectors) = (Vec::new(), Vec::new());
    for _ in 0..=MAX_NESTING {
        level.truncate(MAX_PARTS - sizes.len());
        sizes.extend(level.iter().map(|value| size(value)));
        vectors.extend(level.iter().copied().filter(|value| matches!(value, Value::Vector(_))));
        level.retain(|value| match value {
            Value::Tuple(_) => true,
            Value::Construct(id, _) => {
                program.data[program.constructors[*id].data].field_names.is_some()
            }
            _ => false,
        });
        level = level.into_iter().flat_map(Value::fields).collect();
    }
    // Items come last, so that a long vector crowds out no other argument.
    let items = vectors.into_iter().flat_map(Value::items);
    sizes.extend(items.take(MAX_PARTS - sizes.len()).map(size));
    sizes
}

fn size(value: &Value) -> Size {
    match value {
        Value::Number(..) => Size::Magnitude(value.exact().unsigned_abs() as u64),
        Value::Bool(truth) => Size::Magnitude((*truth).into()),
        Value::Text(text) | Value::Buf(_, text) | Value::PacketOf(text) => {
            Size::Structure(text.len() as u64)
        }
        // Its own shape never changes, so it falls when its items do.
        Value::Vector(_) => Size::Structure(value.items().fold(value.size(), |sum, item| {
            let (Size::Magnitude(own) | Size::Structure(own)) = size(item);
            sum.saturating_add(own)
        })),
        _ => Size::Structure(value.size()),
    }
}

/// The later parts that are related to one earlier part, a bit for each.
#[derive(Clone, Copy, Default, PartialEq)]
struct Row {
    smaller: u64,
    no_larger: u64,
}

#[derive(Clone, PartialEq)]
pub(super) struct Graph(Vec<Row>);

impl Graph {
    pub(super) fn between(earlier: &[Size], later: &[Size]) -> Self {
        let row = |&before: &Size| {
            let mut row = Row::default();
            for (at, &after) in later.iter().enumerate() {
                if let (Size::Magnitude(before), Size::Magnitude(after))
                | (Size::Structure(before), Size::Structure(after)) = (before, after)
                {
                    row.smaller |= u64::from(after < before) << at;
                    row.no_larger |= u64::from(after <= before) << at;
                }
            }
            row
        };
        Self(earlier.iter().map(row).collect())
    }

    pub(super) fn then(&self, next: &Self) -> Self {
        let row = |first: &Row| {
            let mut row = Row::default();
            for (at, second) in next.0.iter().enumerate() {
                if first.no_larger >> at & 1 == 1 {
                    let is_smaller = first.smaller >> at & 1 == 1;
                    row.smaller |= if is_smaller { second.no_larger } else { second.smaller };
                    row.no_larger |= second.no_larger;
                }
            }
            row
        };
        Self(self.0.iter().map(row).collect())
    }

    /// Whether these calls could be repeated for ever with nothing getting smaller.
    pub(super) fn is_violation(&self) -> bool {
        self.0.iter().enumerate().all(|(at, row)| row.smaller >> at & 1 == 0)
            && self.then(self) == *self
    }
}
