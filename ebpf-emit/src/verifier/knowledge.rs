//! What the verifier may know at one point of the code, over all the paths that lead there.

use super::liveness::{Place, Places};
use super::possible::Possible;
use crate::isa::{Address, Callee, Code, Insn, Reg, Slot, Source, Test};
use sysr_kernel::{HelperParameter, Returns};
use sysr_lower::graph::{Binary, Width};

/// Stands for one event that gave a place its state.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Stamp(u32);

#[derive(Default)]
pub(super) struct Clock(u32);

impl Clock {
    fn tick(&mut self) -> Stamp {
        self.0 += 1;
        Stamp(self.0)
    }
}

#[derive(Clone, Default)]
struct Cell {
    possible: Possible,
    /// It is a pointer on some path, so it must never be blinded.
    pointer: bool,
    /// On some path these share an id with it, so that narrowing one narrows all
    /// (`sync_linked_regs`).
    linked: Places,
    /// Places with one origin differ by their deltas on every path.
    origin: Stamp,
    delta: u64,
    /// Where it is the same on two paths, so is the verifier's state.
    version: Stamp,
    /// Where it is the same on two paths, one instruction wrote the place on both.
    writer: Stamp,
    /// It may have an id, from being copied.
    has_id: bool,
    /// It may carry `BPF_ADD_CONST`, which pruning compares and a mere copy can clear.
    offset_id: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Differences {
    pub(super) if_precise: Places,
    /// Linux 6.1 keeps a zero, a bounded number and any other as three kinds of slot, and tells
    /// them apart whether or not they are precise (`stacksafe`). Only a write changes the kind.
    pub(super) always: Places,
}

#[derive(Clone)]
pub(super) struct Knowledge {
    cells: Vec<Cell>,
    /// The places whose state may differ among the paths merged so far.
    differing: Places,
    /// Those of them that differ in more than what branches have taught.
    rewritten: Places,
    paths: u32,
}

impl Knowledge {
    /// At the start of a function, whose arguments are unknown.
    pub(super) fn at_start(code: &Code, clock: &mut Clock) -> Self {
        let cells = vec![Cell::default(); Place::from(Slot(code.frame_slots)).0];
        let mut knowledge =
            Self { cells, differing: Places::NONE, rewritten: Places::NONE, paths: 1 };
        knowledge.forget(Places::WRITABLE_REGISTERS, clock);
        let pointers = (0..code.pointer_arguments).map(Reg::argument).chain([Reg::FRAME]);
        pointers.for_each(|reg| knowledge.set_pointer(reg, clock));
        knowledge
    }

    fn cell(&self, place: impl Into<Place>) -> &Cell {
        &self.cells[place.into().0]
    }

    fn set(&mut self, place: impl Into<Place>, possible: Possible, clock: &mut Clock) {
        let (place, now) = (place.into(), clock.tick());
        let fresh = Cell { possible, origin: now, version: now, writer: now, ..Cell::default() };
        for other in std::mem::replace(&mut self.cells[place.0], fresh).linked.iter() {
            let linked = &mut self.cells[other.0].linked;
            *linked = linked.without(Places::of(place));
        }
    }

    fn set_pointer(&mut self, reg: Reg, clock: &mut Clock) {
        self.set(reg, Possible::default(), clock);
        self.cells[usize::from(reg.0)].pointer = true;
    }

    pub(super) fn forget(&mut self, places: Places, clock: &mut Clock) {
        places.iter().for_each(|place| self.set(place, Possible::any(), clock));
    }

    fn copy(&mut self, to: Place, from: Place, clock: &mut Clock) {
        if to == from {
            return;
        }
        self.set(to, Possible::default(), clock);
        self.cells[from.0].has_id = true;
        let mut copy = Cell { writer: self.cells[to.0].writer, ..self.cells[from.0].clone() };
        copy.linked = copy.linked.union(Places::of(from));
        for other in copy.linked.iter() {
            self.cells[other.0].linked = self.cells[other.0].linked.union(Places::of(to));
        }
        self.cells[to.0] = copy;
    }

    fn value_of(&self, source: Source<Reg>, width: Width) -> Possible {
        match source {
            Source::Reg(reg) => self.cell(reg).possible.clone(),
            Source::Imm(value) => Possible::exactly(i64::from(value) as u64 & width.mask()),
        }
    }

    /// Gives a register a value computed from its old one, keeping it linked to its copies.
    fn adjust(&mut self, reg: Reg, possible: Possible, by: Option<u64>, clock: &mut Clock) {
        let (cell, now) = (&mut self.cells[usize::from(reg.0)], clock.tick());
        (cell.possible, cell.version, cell.offset_id) = (possible, now, cell.has_id);
        match by {
            Some(amount) => cell.delta = cell.delta.wrapping_add(amount),
            None => cell.origin = now,
        }
    }

    /// For any instruction but a label or a jump.
    pub(super) fn step(&mut self, insn: Insn, clock: &mut Clock) {
        match insn {
            Insn::Move(Width::Wide, to, Source::Reg(from)) => {
                self.copy(to.into(), from.into(), clock)
            }
            Insn::Move(Width::Narrow, to, Source::Reg(from)) => {
                // It is a copy on a path where the high half is known to be zero.
                let low = self.cell(from).possible.truncated(Width::Narrow.mask());
                self.copy(to.into(), from.into(), clock);
                self.adjust(to, low, None, clock);
            }
            Insn::Move(width, to, constant) => self.set(to, self.value_of(constant, width), clock),
            Insn::Spill(slot, from) => self.copy(slot.into(), from.into(), clock),
            Insn::Fill(to, slot) => self.copy(to.into(), slot.into(), clock),
            Insn::Alu(op, width, to, from) => {
                let operand = self.value_of(from, width);
                // A verifier may see that the operands are one and the same.
                let related =
                    self.cell(to).linked.union(Places::of(to)).meets(Places::in_source(from));
                let result = match related {
                    true => Possible::default(),
                    false => Possible::apply(op, width, &self.cell(to).possible, &operand),
                };
                match (op, width, from) {
                    (Binary::Add, Width::Wide, Source::Imm(by)) => {
                        self.adjust(to, result, Some(i64::from(by) as u64), clock)
                    }
                    (Binary::Add | Binary::Subtract, ..) if !operand.varies() => {
                        self.adjust(to, result, None, clock)
                    }
                    _ => self.set(to, result, clock),
                }
            }
            Insn::SwapBytes(size, reg) => {
                let all = Possible::between(0, size.mask());
                let unknown = self.cell(reg).possible.truncated(size.mask()) == all;
                self.set(reg, if unknown { all } else { Possible::default() }, clock);
            }
            Insn::Constant(to, value) => self.set(to, Possible::exactly(value), clock),
            Insn::Load(size, to, _) => self.set(to, Possible::between(0, size.mask()), clock),
            Insn::LoadFrozen(_, to, _) | Insn::Relocated(to, _) => {
                self.set(to, Possible::default(), clock)
            }
            Insn::LoadPointer(_, to, _) | Insn::AddressOf(to, _) | Insn::AddPointer(to, _) => {
                self.set_pointer(to, clock)
            }
            Insn::SubtractPointer(to, _) | Insn::AtomicExchange(_, to) => {
                self.forget(Places::of(to), clock)
            }
            Insn::Call(callee, _) => {
                self.forget(Places::CLOBBERED, clock);
                if let Callee::Helper(helper) = callee {
                    match helper.facts().returns {
                        Returns::MapValue => self.set_pointer(Reg::RESULT, clock),
                        Returns::Bounded => self.set(Reg::RESULT, Possible::default(), clock),
                        Returns::Number | Returns::Status | Returns::Nothing => {}
                    }
                }
            }
            Insn::Store(..)
            | Insn::AtomicAdd(..)
            | Insn::Label(_)
            | Insn::Jump(_)
            | Insn::JumpIf(..)
            | Insn::Exit => {}
        }
    }

    /// The operands of a test, with every copy that it narrows too.
    pub(super) fn tied(&self, test: Test<Reg>) -> Places {
        let operands = Places::of(test.left).union(Places::in_source(test.right));
        operands.iter().fold(operands, |all, operand| all.union(self.cell(operand).linked))
    }

    /// A narrow test is modelled on the values for which it agrees with a wide one.
    fn compared(possible: Possible, width: Width) -> Possible {
        match width {
            Width::Wide => possible,
            Width::Narrow => possible.intersect(&Possible::between(0, width.mask())),
        }
    }

    /// The fewest operands to blind so that the verifier cannot decide the test.
    pub(super) fn needs_blinding(&self, test: Test<Reg>) -> Places {
        let (left, right) = (Places::of(test.left), Places::in_source(test.right));
        let open_with = |blinded: &Places| {
            let seen = |operand: Places, source| {
                let known = if blinded.meets(operand) {
                    Possible::any()
                } else {
                    self.value_of(source, test.width)
                };
                Self::compared(known, test.width)
            };
            let apart = *blinded != Places::NONE || !self.cell(test.left).linked.meets(right);
            apart
                && seen(left, Source::Reg(test.left))
                    .leaves_open(test.relation, &seen(right, test.right))
        };
        [Places::NONE, left, right].into_iter().find(open_with).unwrap_or(left.union(right))
    }

    /// Goes on where the test held.
    pub(super) fn assume(&mut self, test: Test<Reg>, clock: &mut Clock) {
        let left = Self::compared(self.cell(test.left).possible.clone(), test.width);
        let right = Self::compared(self.value_of(test.right, test.width), test.width);
        self.narrow(test.left, left.satisfying(test.relation, &right), clock);
        if let Source::Reg(reg) = test.right {
            self.narrow(reg, right.satisfying(test.relation.swapped(), &left), clock);
        }
    }

    fn narrow(&mut self, reg: Reg, possible: Possible, clock: &mut Clock) {
        let Cell { linked, origin, delta, .. } = *self.cell(reg);
        for place in linked.union(Places::of(reg)).iter() {
            let cell = &mut self.cells[place.0];
            cell.version = clock.tick();
            cell.possible = match cell.origin == origin {
                true => cell.possible.intersect(&possible.plus(cell.delta.wrapping_sub(delta))),
                false => Possible::default(),
            };
        }
    }

    /// The live places that blinding would change in any way that pruning could notice.
    pub(super) fn known(&self, live: Places) -> Places {
        let is_known = |place: &Place| {
            let cell = self.cell(*place);
            !cell.possible.is_any() || cell.offset_id || cell.linked.meets(live)
        };
        live.iter().filter(is_known).map(Places::of).fold(Places::NONE, Places::union)
    }

    /// What an instruction makes precise, whatever comes after it.
    pub(super) fn demanded_by(&self, insn: Insn) -> Places {
        let on_stack = match insn {
            Insn::AddPointer(offset, _) => return Places::of(offset),
            Insn::Call(Callee::Helper(helper), _) => {
                let parameters = helper.facts().parameters.iter().enumerate();
                let sizes =
                    parameters.filter(|(_, parameter)| **parameter == HelperParameter::Size);
                let sizes = sizes.map(|(position, _)| Places::of(Reg::argument(position)));
                return sizes.fold(Places::NONE, Places::union);
            }
            Insn::Spill(_, from)
            | Insn::Store(_, Address { base: Reg::FRAME, .. }, Source::Reg(from)) => from,
            _ => return Places::NONE,
        };
        // A constant on the stack can become a known zero, or an array's known key.
        let cell = self.cell(on_stack);
        if cell.pointer || cell.possible.varies() { Places::NONE } else { Places::of(on_stack) }
    }

    /// The register, if the verifier might part its walk here in two: it does where a low half that is
    /// zero or all ones meets a constant (`maybe_fork_scalars`).
    pub(super) fn may_fork(&self, insn: Insn) -> Places {
        match insn {
            Insn::Alu(Binary::And | Binary::Or, width, to, from)
                if !self.cell(to).possible.is_more_than_a_mask()
                    && !self.value_of(from, width).varies() =>
            {
                Places::of(to)
            }
            _ => Places::NONE,
        }
    }

    /// Whether the verifier might take a register for a constant once an instruction has bounded it.
    pub(super) fn may_fix(&self, reg: Reg, bound: Insn) -> bool {
        let possible = &self.cell(reg).possible;
        let bounded = match bound {
            Insn::Alu(op, width, _, mask) => {
                Possible::apply(op, width, possible, &self.value_of(mask, width))
            }
            Insn::JumpIf(test, _) => {
                possible.satisfying(test.relation.negated(), &self.value_of(test.right, test.width))
            }
            _ => possible.clone(),
        };
        !bounded.varies()
    }

    /// Adds the paths of another state that reaches the same place.
    pub(super) fn merge(&mut self, other: &Self, live: Places, clock: &mut Clock) {
        self.paths += 1;
        for place in live.iter() {
            let (cell, theirs) = (&mut self.cells[place.0], &other.cells[place.0]);
            let both_unknown = cell.possible.is_any() && theirs.possible.is_any();
            if cell.version != theirs.version {
                cell.version = clock.tick();
                if !both_unknown {
                    self.differing = self.differing.union(Places::of(place));
                }
            }
            if cell.writer != theirs.writer {
                cell.writer = clock.tick();
                self.rewritten = self.rewritten.union(Places::of(place));
            }
            if (cell.origin, cell.delta) != (theirs.origin, theirs.delta) {
                cell.origin = clock.tick();
            }
            cell.possible = cell.possible.intersect(&theirs.possible);
            cell.linked = cell.linked.union(theirs.linked);
            cell.pointer |= theirs.pointer;
            cell.has_id |= theirs.has_id;
            cell.offset_id |= theirs.offset_id;
        }
    }

    /// Ends the merging at a label, and says which live places pruning could tell apart.
    pub(super) fn settle(&mut self, live: Places) -> Differences {
        let in_state = std::mem::take(&mut self.differing);
        let mut differing = in_state;
        for (at, cell) in self.cells.iter_mut().enumerate() {
            let is_live = live.meets(Places::of(Place(at)));
            cell.linked = if is_live { cell.linked.within(live) } else { Places::NONE };
            if cell.pointer {
                differing = differing.without(Places::of(Place(at)));
            } else if is_live && (cell.offset_id || cell.linked != Places::NONE) {
                differing = differing.union(Places::of(Place(at)));
            }
        }
        let always = std::mem::take(&mut self.rewritten)
            .within(in_state)
            .within(differing)
            .within(Places::SLOTS);
        if std::mem::replace(&mut self.paths, 1) > 1 {
            Differences { if_precise: differing, always }
        } else {
            Differences::default()
        }
    }
}
