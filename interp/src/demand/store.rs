//! Hash-consed call stacks, the cache of look-ups, and the data that values point to.
//!
//! All three only grow during a call. No stack comes about twice, so what a call added is dropped
//! when it returns, unless its result can still lead there.

use crate::{Fields, Text, Value};
use cranelift_entity::{EntityRef, entity_impl};
use rustc_hash::FxHashMap;
use sysr_frontend::core::{ConstructorId, ExprId, LocalId, NumberType};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Stack(u32);
entity_impl!(Stack, "stack");

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Node(u32);
entity_impl!(Node, "node");

/// What a frame of the stack is.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Site {
    /// An application, or the name of a definition that is no lambda.
    At(ExprId),
    /// The outside world gives the argument at this position.
    Entry(u32),
}

/// With a stack, it has one answer.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Question {
    Function(Site),
    Argument(Site),
    /// Of a `let` or a `match`.
    Subject(ExprId),
    Variable(LocalId),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Answer {
    /// An `int` is held as its two's complement.
    Number(NumberType, u64),
    Bool(bool),
    Data(Node),
    /// A lambda, and the stack at which it was evaluated.
    Function(ExprId, Stack),
}

/// What a run of bytes is.
#[derive(Clone, Copy)]
pub(super) enum Bytes {
    Text,
    /// With the size of its type.
    Buf(u32),
    /// One that is made of a `Buf`.
    Packet,
}

pub(super) enum Datum {
    Bytes(Bytes, Box<[u8]>),
    Vector {
        length: u32,
        root: Answer,
    },
    /// A tuple has no constructor.
    Parts {
        constructor: Option<ConstructorId>,
        parts: Box<[Answer]>,
        has_function: bool,
    },
}

/// How much the store held when a call began.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    frames: u32,
    asked: u32,
    data: u32,
}

#[derive(Default)]
pub(super) struct Store {
    /// The top frame and the rest, of each stack but the empty one.
    frames: Vec<(Site, Stack)>,
    stacks: FxHashMap<(Site, Stack), Stack>,
    cache: FxHashMap<(Stack, Question), Answer>,
    /// The cache's keys, oldest first.
    asked: Vec<(Stack, Question)>,
    data: Vec<Datum>,
    data_bytes: usize,
    /// So many data are never dropped.
    lasting: u32,
}

impl Stack {
    pub(super) const EMPTY: Self = Self(0);
}

impl Answer {
    /// Of a number.
    pub(super) fn bits(self) -> u64 {
        if let Self::Number(_, bits) = self { bits } else { 0 }
    }
}

impl Datum {
    fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Bytes(_, bytes) => bytes.len(),
                Self::Vector { .. } => 0,
                Self::Parts { parts, .. } => size_of_val(&**parts),
            }
    }
}

impl Store {
    pub(super) fn push(&mut self, site: Site, rest: Stack) -> Stack {
        *self.stacks.entry((site, rest)).or_insert_with(|| {
            self.frames.push((site, rest));
            Stack::new(self.frames.len())
        })
    }

    pub(super) fn pop(&self, stack: Stack) -> (Site, Stack) {
        self.frames[stack.index() - 1]
    }

    pub(super) fn remember(&mut self, stack: Stack, question: Question, answer: Answer) {
        if self.cache.insert((stack, question), answer).is_none() {
            self.asked.push((stack, question));
        }
    }

    pub(super) fn recall(&self, stack: Stack, question: Question) -> Option<Answer> {
        self.cache.get(&(stack, question)).copied()
    }

    pub(super) fn add(&mut self, datum: Datum) -> Answer {
        self.data_bytes += datum.bytes();
        self.data.push(datum);
        Answer::Data(Node::new(self.data.len() - 1))
    }

    pub(super) fn text(&mut self, bytes: &[u8]) -> Answer {
        self.add_bytes(Bytes::Text, bytes)
    }

    pub(super) fn add_bytes(&mut self, kind: Bytes, bytes: &[u8]) -> Answer {
        self.add(Datum::Bytes(kind, bytes.into()))
    }

    pub(super) fn size_of_buf(&self, answer: Answer) -> u32 {
        if let Some(&Datum::Bytes(Bytes::Buf(size), _)) = self.datum(answer) { size } else { 0 }
    }

    pub(super) fn build(&mut self, constructor: Option<ConstructorId>, parts: &[Answer]) -> Answer {
        let has_function = parts.iter().any(|&part| self.has_function(part));
        self.add(Datum::Parts { constructor, parts: parts.into(), has_function })
    }

    pub(super) fn datum(&self, answer: Answer) -> Option<&Datum> {
        if let Answer::Data(node) = answer { Some(&self.data[node.index()]) } else { None }
    }

    pub(super) fn bytes_of(&self, answer: Answer) -> &[u8] {
        if let Some(Datum::Bytes(_, bytes)) = self.datum(answer) { bytes } else { &[] }
    }

    pub(super) fn parts_of(&self, answer: Answer) -> (Option<ConstructorId>, &[Answer]) {
        match self.datum(answer) {
            Some(Datum::Parts { constructor, parts, .. }) => (*constructor, parts),
            _ => (None, &[]),
        }
    }

    fn has_function(&self, answer: Answer) -> bool {
        match self.datum(answer) {
            None => matches!(answer, Answer::Function(..)),
            Some(Datum::Bytes(..)) => false,
            Some(&Datum::Vector { root, .. }) => self.has_function(root),
            Some(&Datum::Parts { has_function, .. }) => has_function,
        }
    }

    pub(super) fn mark(&self) -> Mark {
        let [frames, asked, data] =
            [self.frames.len(), self.asked.len(), self.data.len()].map(|count| count as u32);
        Mark { frames, asked, data }
    }

    /// Makes a value outlast the calls that are open, unless it needs their stacks.
    pub(super) fn keep(&mut self, answer: Answer) -> Option<Answer> {
        (!self.has_function(answer)).then(|| {
            self.lasting = self.data.len() as u32;
            answer
        })
    }

    /// Drops what was added since the mark, as far as the result cannot lead to it.
    pub(super) fn release(&mut self, mark: Mark, result: Answer) {
        if self.has_function(result) {
            return;
        }
        self.frames.drain(mark.frames as usize..).for_each(|key| _ = self.stacks.remove(&key));
        self.asked.drain(mark.asked as usize..).for_each(|key| _ = self.cache.remove(&key));
        // Parts are older than their whole.
        let kept = if let Answer::Data(node) = result { node.0 + 1 } else { 0 };
        for datum in self.data.drain(kept.max(mark.data).max(self.lasting) as usize..) {
            self.data_bytes -= datum.bytes();
        }
    }

    pub(super) fn bytes(&self) -> usize {
        let tables = self.stacks.capacity() * size_of::<((Site, Stack), Stack)>()
            + self.cache.capacity() * size_of::<((Stack, Question), Answer)>();
        // While a table grows, the old one and one of twice its size are both there.
        3 * tables + size_of_val(&self.frames[..]) + size_of_val(&self.asked[..]) + self.data_bytes
    }

    pub(super) fn import(&mut self, value: &Value) -> Answer {
        match *value {
            Value::Number(ty, bits) => Answer::Number(ty, bits),
            Value::Bool(truth) => Answer::Bool(truth),
            _ => self.build(None, &[]),
        }
    }

    pub(super) fn export(&self, result: Answer) -> Value {
        let mut built = FxHashMap::<usize, Value>::default();
        let convert = |answer, built: &FxHashMap<usize, Value>| match answer {
            Answer::Number(ty, bits) => Some(Value::Number(ty, bits)),
            Answer::Bool(truth) => Some(Value::Bool(truth)),
            Answer::Function(..) => Some(Value::Foreign("<function>".into())),
            Answer::Data(node) => built.get(&node.index()).cloned(),
        };
        let mut pending = vec![result];
        while let Some(&answer) = pending.last() {
            let (constructor, parts) = self.parts_of(answer);
            let parts = Vec::from_iter(parts.iter().copied().chain(self.items(answer)));
            let waiting = pending.len();
            pending.extend(parts.iter().filter(|&&part| convert(part, &built).is_none()));
            if pending.len() > waiting {
                continue;
            }
            pending.pop();
            let Answer::Data(node) = answer else { continue };
            let parts = parts.into_iter().filter_map(|part| convert(part, &built));
            let value = match (&self.data[node.index()], constructor) {
                (Datum::Bytes(Bytes::Text, bytes), _) => Value::Text(Text::new(bytes)),
                (Datum::Bytes(Bytes::Buf(size), bytes), _) => Value::Buf(*size, Text::new(bytes)),
                (Datum::Bytes(Bytes::Packet, bytes), _) => Value::PacketOf(Text::new(bytes)),
                (Datum::Vector { .. }, _) => Value::vector(&Vec::from_iter(parts)),
                (_, Some(constructor)) => Value::Construct(constructor, Fields::new(parts)),
                (_, None) => Value::Tuple(Fields::new(parts)),
            };
            built.insert(node.index(), value);
        }
        convert(result, &built).expect("it was built last")
    }
}
