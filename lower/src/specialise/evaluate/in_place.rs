//! Recognises where a global vector can be read or changed where it lies, with no copy of it.

use sysr_analysis::each_reachable;
use sysr_frontend::core::{ExprId, ExprKind, GlobalId, Primitive, Program, Type, VecOp};

/// The global that `Vec.get` or `Vec.len` is applied to, if the index cannot change it first.
pub(super) fn read_in_place(program: &Program, kind: &ExprKind) -> Option<GlobalId> {
    let ExprKind::Primitive(Primitive::Vec(VecOp::Get | VecOp::Len), operands) = kind else {
        return None;
    };
    left_alone(program, operands)
}

/// The index and the item in `v := Vec.set v index item`, if neither can change `v` first.
pub(super) fn set_in_place<'p>(program: &'p Program, kind: &ExprKind) -> Option<&'p [ExprId]> {
    let ExprKind::Write(global, value) = *kind else { return None };
    let ExprKind::Primitive(Primitive::Vec(VecOp::Set), operands) = &program.exprs[value].kind
    else {
        return None;
    };
    (left_alone(program, operands)? == global).then(|| &operands[1..])
}

/// The global that the first operand reads, if the others cannot write it.
fn left_alone(program: &Program, operands: &[ExprId]) -> Option<GlobalId> {
    let ExprKind::Read(global) = program.exprs[operands[0]].kind else { return None };
    let mut may_write = false;
    for &operand in &operands[1..] {
        each_reachable(program, Some(operand), |expr, is_direct| {
            may_write |= match expr.kind {
                ExprKind::Write(written, _) => written == global,
                // The code of a function that comes from outside is not known here.
                ExprKind::Local(_) | ExprKind::RecursiveLocal(..) if is_direct => {
                    program.type_holds(expr.ty, |ty| matches!(ty, Type::Function(..)))
                }
                _ => false,
            }
        });
    }
    (!may_write).then_some(global)
}
