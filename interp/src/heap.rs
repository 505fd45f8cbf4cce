//! Shared structure: counted, so that a run can stop before memory does, and freed by a loop,
//! because a list or a chain of closures may be longer than any stack.

use crate::Value;
use std::cell::Cell;
use std::mem;
use std::rc::Rc;
use sysr_frontend::core::{ExprId, Fuel, GroupId, LocalId};

thread_local! {
    static LIVE_BYTES: Cell<usize> = const { Cell::new(0) };
}

/// The reference counts, and what an allocator typically adds.
const OVERHEAD_BYTES: usize = 32;

/// Held by every value and environment of this thread.
pub(crate) fn live_bytes() -> usize {
    LIVE_BYTES.get()
}

fn count_allocated<T: ?Sized>(contents: &T) {
    LIVE_BYTES.set(live_bytes() + size_of_val(contents) + OVERHEAD_BYTES);
}

fn count_freed<T: ?Sized>(contents: &T) {
    LIVE_BYTES.set(live_bytes() - size_of_val(contents) - OVERHEAD_BYTES);
}

/// The parts of a tuple or a constructor.
#[derive(Clone)]
pub struct Fields {
    values: Rc<[Value]>,
    size: u64,
}

/// The size of a whole, which is above that of each part. Sharing can make a sum too large to hold.
fn size_above(parts: impl Iterator<Item = u64>) -> u64 {
    const LARGEST_SUM: u64 = 1 << 62;
    let (sum, most) = parts
        .fold((0, 0), |(sum, most): (u64, u64), part| (sum.saturating_add(part), most.max(part)));
    sum.min(LARGEST_SUM).max(most) + 1
}

impl Value {
    /// How many tuples, constructors and bindings it is made of.
    pub(crate) fn size(&self) -> u64 {
        match self {
            Self::Tuple(fields) | Self::Construct(_, fields) | Self::Vector(fields) => fields.size,
            Self::Closure(closure) => closure.environment.size(),
            _ => 0,
        }
    }
}

impl Fields {
    pub fn new(values: impl IntoIterator<Item = Value>) -> Self {
        let values: Rc<[Value]> = values.into_iter().collect();
        count_allocated(&*values);
        Self { size: size_above(values.iter().map(Value::size)), values }
    }
}

impl std::ops::Deref for Fields {
    type Target = [Value];

    fn deref(&self) -> &[Value] {
        &self.values
    }
}

/// The bytes of a string.
#[derive(Clone)]
pub struct Text(Rc<[u8]>);

impl Text {
    pub fn new(bytes: &[u8]) -> Self {
        count_allocated(bytes);
        Self(bytes.into())
    }
}

impl std::ops::Deref for Text {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Text {
    fn drop(&mut self) {
        if Rc::strong_count(&self.0) == 1 {
            count_freed(&*self.0);
        }
    }
}

pub(crate) enum Binding {
    Local(LocalId, Value),
    /// A `let rec`, with its lambda.
    Recursive(LocalId, ExprId),
    /// The code in scope is a body of this group.
    Inside(GroupId, Level),
}

/// System L's level is `fuel - depth`. System R has no fuel.
#[derive(Clone)]
pub(crate) struct Level {
    pub depth: u64,
    pub fuel: Option<Fuel>,
    /// Under the monitor, its address tells one use from outside the group from another.
    pub instance: Option<Rc<()>>,
}

#[derive(Clone, Default)]
pub(crate) struct Environment(Option<Rc<Link>>);

struct Link {
    binding: Binding,
    outer: Environment,
    size: u64,
}

impl Environment {
    pub(crate) fn with(self, binding: Binding) -> Self {
        let own = if let Binding::Local(_, value) = &binding { value.size() } else { 0 };
        let link = Link { binding, size: size_above([own, self.size()].into_iter()), outer: self };
        count_allocated(&link);
        Self(Some(Rc::new(link)))
    }

    fn size(&self) -> u64 {
        self.0.as_ref().map_or(0, |link| link.size)
    }

    /// Of the innermost body of the group that the code in scope lies in.
    pub(crate) fn level(&self, group: GroupId) -> &Level {
        let found = self.bindings().find_map(|(binding, _)| match binding {
            Binding::Inside(inside, level) if *inside == group => Some(level),
            _ => None,
        });
        found.expect("the code is inside the group")
    }

    /// Each binding, innermost first, with the environment that it ends.
    pub(crate) fn bindings(&self) -> impl Iterator<Item = (&Binding, &Environment)> {
        let mut rest = self;
        std::iter::from_fn(move || {
            let link = rest.0.as_ref()?;
            Some((&link.binding, mem::replace(&mut rest, &link.outer)))
        })
    }

    /// Frees the links that nothing else holds, and hands over their values.
    fn dismantle(&mut self, orphans: &mut Vec<Value>) {
        while let Some(mut link) = self.0.take().and_then(Rc::into_inner) {
            count_freed(&link);
            self.0 = link.outer.0.take();
            if let Binding::Local(_, value) = &mut link.binding {
                adopt(value, orphans);
            }
        }
    }
}

impl Fields {
    /// Hands over the values, if nothing else holds them.
    fn dismantle(&mut self, orphans: &mut Vec<Value>) {
        for value in Rc::get_mut(&mut self.values).into_iter().flatten() {
            adopt(value, orphans);
        }
    }
}

fn adopt(value: &mut Value, orphans: &mut Vec<Value>) {
    if matches!(
        value,
        Value::Tuple(_) | Value::Construct(..) | Value::Vector(_) | Value::Closure(_)
    ) {
        orphans.push(mem::replace(value, Value::Bool(false)));
    }
}

/// Each value is emptied before it is dropped, so that its own `drop` finds nothing to do.
fn free(mut orphans: Vec<Value>) {
    while let Some(mut value) = orphans.pop() {
        match &mut value {
            Value::Tuple(fields) | Value::Construct(_, fields) | Value::Vector(fields) => {
                fields.dismantle(&mut orphans)
            }
            Value::Closure(closure) => closure.environment.dismantle(&mut orphans),
            _ => {}
        }
    }
}

impl Drop for Fields {
    fn drop(&mut self) {
        if Rc::strong_count(&self.values) == 1 {
            count_freed(&*self.values);
            let mut orphans = Vec::new();
            self.dismantle(&mut orphans);
            free(orphans);
        }
    }
}

impl Drop for Environment {
    fn drop(&mut self) {
        if self.0.is_some() {
            let mut orphans = Vec::new();
            self.dismantle(&mut orphans);
            free(orphans);
        }
    }
}
