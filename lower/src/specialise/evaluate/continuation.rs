//! What is done with a value once it is known, and how paths wait for each other.
//!
//! Every path holds one *claim* on the nearest join of its continuation. It gives the claim up when
//! it arrives there or faults, and the join goes on when it has no claims left. So each
//! continuation is specialised once, however many paths reach it.

use super::{Evaluator, Step, Thread};
use crate::graph::{BlockId, Term};
use crate::specialise::Halt;
use crate::specialise::profile::Activation;
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Fields, Partial};
use cranelift_entity::{PrimaryMap, entity_impl};
use sysr_frontend::core::{ExprId, ExprKind, Primitive};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Continuation(u32);
entity_impl!(Continuation, "k");

pub(super) enum Frame {
    /// An expression waits for its next operand.
    Operands {
        expr: ExprId,
        scope: Activation,
        done: Fields,
    },
    /// The value is a function, and this is an argument that no expression gives it.
    ApplyTo(Partial),
    Join {
        claims: usize,
        arrivals: Vec<Arrival>,
    },
    /// One call stands for several, and the tag says whose result this is.
    Resume {
        tag: Term,
        callers: Vec<Continuation>,
    },
    /// The value is the function's result. Only one path comes here.
    Collect,
    /// The value leaves the program. Each path does that on its own.
    Exit,
}

struct Link {
    frame: Frame,
    next: Continuation,
    /// The nearest frame, this one included, that is not `Operands` or `ApplyTo`.
    claimed: Continuation,
    depth: u32,
}

#[derive(Default)]
pub(super) struct Frames {
    links: PrimaryMap<Continuation, Link>,
    free: Vec<Continuation>,
}

impl Frames {
    fn add(&mut self, frame: Frame, next: Option<Continuation>, depth: u32) -> Continuation {
        let id = self.free.pop().unwrap_or(self.links.next_key());
        let next = next.unwrap_or(id);
        let claimed = if let Frame::Operands { .. } | Frame::ApplyTo(_) = frame {
            self.links[next].claimed
        } else {
            id
        };
        let link = Link { frame, next, claimed, depth };
        match self.links.get_mut(id) {
            Some(slot) => *slot = link,
            None => _ = self.links.push(link),
        }
        id
    }

    /// A frame with no single frame after it.
    pub(super) fn root(&mut self, frame: Frame) -> Continuation {
        let depth = match &frame {
            Frame::Resume { callers, .. } => callers.iter().map(|&caller| self.depth(caller)).max(),
            _ => None,
        };
        self.add(frame, None, depth.map_or(0, |depth| depth + 1))
    }

    pub(super) fn push(&mut self, frame: Frame, next: Continuation) -> Continuation {
        self.add(frame, Some(next), self.depth(next) + 1)
    }

    pub(super) fn depth(&self, continuation: Continuation) -> u32 {
        self.links[continuation].depth
    }

    /// Whether several paths can have this same continuation.
    pub(super) fn is_shared(&self, continuation: Continuation) -> bool {
        matches!(self.links[continuation].frame, Frame::Join { .. } | Frame::Exit)
    }

    /// The continuation for paths that replace one path.
    pub(super) fn share(&mut self, continuation: Continuation, paths: usize) -> Continuation {
        match &mut self.links[continuation].frame {
            _ if paths == 1 => {}
            Frame::Join { claims, .. } => *claims += paths - 1,
            Frame::Exit => {}
            _ => {
                return self
                    .push(Frame::Join { claims: paths, arrivals: Vec::new() }, continuation);
            }
        }
        continuation
    }

    /// Takes a frame that nothing else refers to, with the continuation after it.
    fn take(&mut self, continuation: Continuation) -> (Frame, Continuation) {
        self.free.push(continuation);
        let link = &mut self.links[continuation];
        (std::mem::replace(&mut link.frame, Frame::Collect), link.next)
    }
}

impl Evaluator<'_, '_> {
    /// Gives up one claim: a path with this continuation has ended or become part of another.
    pub(crate) fn release(&mut self, continuation: Continuation) {
        let claimed = self.frames.links[continuation].claimed;
        match &mut self.frames.links[claimed].frame {
            Frame::Join { claims, .. } => {
                *claims -= 1;
                if *claims == 0 {
                    self.complete.push(claimed);
                }
            }
            Frame::Resume { callers, .. } => {
                std::mem::take(callers).into_iter().for_each(|caller| self.release(caller))
            }
            _ => {}
        }
    }

    /// The continuation for so many paths that replace one path.
    pub(crate) fn share(&mut self, continuation: Continuation, paths: usize) -> Continuation {
        self.frames.share(continuation, paths)
    }

    /// The continuation of one call that stands for several. The tag is a position among them.
    pub(crate) fn resume_by_tag(&mut self, tag: Term, callers: Vec<Continuation>) -> Continuation {
        self.frames.root(Frame::Resume { tag, callers })
    }

    /// Replaces one path by these, of which there may be none.
    pub(super) fn fork(&mut self, paths: Vec<(BlockId, Step)>, continuation: Continuation) {
        if paths.is_empty() {
            return self.release(continuation);
        }
        let continuation = self.frames.share(continuation, paths.len());
        let threads =
            paths.into_iter().rev().map(|(block, step)| Thread { block, step, continuation });
        self.runnable.extend(threads);
    }

    pub(super) fn pass_join(&mut self, join: Continuation) -> Result<(), Halt> {
        let (Frame::Join { arrivals, .. }, next) = self.frames.take(join) else {
            unreachable!("only joins complete")
        };
        self.deliver(arrivals, next)
    }

    /// Hands the values of paths that replace one path to its continuation. A test takes them one
    /// by one, so that a path whose outcome is known goes straight to its arm.
    pub(crate) fn deliver(&mut self, arrivals: Vec<Arrival>, to: Continuation) -> Result<(), Halt> {
        if arrivals.len() <= 1 || self.frames.is_shared(to) {
            let paths = arrivals.into_iter().map(|(block, value)| (block, Step::Give(value)));
            self.fork(paths.collect(), to);
            return Ok(());
        }
        if let Frame::Operands { expr, scope, .. } = self.frames.links[to].frame {
            let expr = &self.inputs.program.exprs[expr];
            self.residual.builder.span = expr.span;
            match &expr.kind {
                ExprKind::If { then, otherwise, .. } => {
                    let next = self.frames.take(to).1;
                    self.choose_branch(&arrivals, [*then, *otherwise], scope, next);
                    return Ok(());
                }
                ExprKind::Match { arms, .. } => {
                    let next = self.frames.take(to).1;
                    return self.choose_arm(arrivals, arms, scope, next);
                }
                ExprKind::Primitive(primitive @ (Primitive::Not | Primitive::Assert), _) => {
                    let next = self.frames.take(to).1;
                    let mut results = Vec::new();
                    for (block, value) in arrivals {
                        self.residual.builder.current = block;
                        results.extend(self.operations().primitive(*primitive, &[value])?);
                    }
                    return self.deliver(results, next);
                }
                _ => {}
            }
        }
        let (block, value) = self.residual.merge(&arrivals)?;
        self.runnable.push(Thread { block, step: Step::Give(value), continuation: to });
        Ok(())
    }

    pub(super) fn give(&mut self, value: Partial, to: Continuation) -> Result<(), Halt> {
        let block = self.residual.builder.current;
        match &mut self.frames.links[to].frame {
            Frame::Join { arrivals, .. } => {
                arrivals.push((block, value));
                self.release(to);
            }
            Frame::Collect => self.result = Some((block, value)),
            Frame::Exit => self.operations().exit(value),
            &mut Frame::ApplyTo(argument) => {
                let next = self.frames.take(to).1;
                return self.apply(value, argument, next);
            }
            Frame::Resume { tag, callers } => {
                let (tag, callers) = (*tag, std::mem::take(callers));
                self.resume(value, tag, callers);
            }
            Frame::Operands { .. } => {
                if let (Frame::Operands { expr, scope, mut done }, next) = self.frames.take(to) {
                    done.push(value);
                    return self.evaluate(expr, scope, done, next);
                }
            }
        }
        Ok(())
    }

    fn resume(&mut self, value: Partial, tag: Term, callers: Vec<Continuation>) {
        let choices: Vec<_> =
            (0..callers.len()).map(|at| (Term::constant(at as u64), at)).collect();
        let mut blocks = vec![None; callers.len()];
        for (block, caller) in self.residual.builder.dispatch(tag, &choices) {
            blocks[caller] = Some(block);
        }
        for (block, continuation) in blocks.into_iter().zip(callers).rev() {
            match block {
                Some(block) => {
                    self.runnable.push(Thread { block, step: Step::Give(value), continuation })
                }
                None => self.release(continuation),
            }
        }
    }
}
