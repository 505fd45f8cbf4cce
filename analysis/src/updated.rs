//! The maps that `Map.update` may be given. Every other write to them must respect its lock.

use cranelift_entity::EntitySet;
use sysr_frontend::core::{ExprKind, MapId, MapOp, Primitive, Program, Type, TypeId};

/// Where the operand is not a map's own name, it may be any map of a fitting type that the program
/// passes around.
pub fn updated_maps(program: &Program) -> EntitySet<MapId> {
    let (mut updated, mut operands, mut unnamed) = (EntitySet::new(), EntitySet::new(), Vec::new());
    for expr in program.exprs.values() {
        let ExprKind::Primitive(Primitive::Map(operation), given) = &expr.kind else { continue };
        operands.insert(given[0]);
        match program.exprs[given[0]].kind {
            _ if *operation != MapOp::Update => {}
            ExprKind::Map(map) => _ = updated.insert(map),
            _ => unnamed.push(program.exprs[given[0]].ty),
        }
    }
    for (id, expr) in &program.exprs {
        if let ExprKind::Map(map) = expr.kind
            && !operands.contains(id)
            && unnamed.iter().any(|&general| is_instance(program, expr.ty, general))
        {
            updated.insert(map);
        }
    }
    updated
}

/// Each mention of a type variable may stand for a type of its own.
fn is_instance(program: &Program, ty: TypeId, general: TypeId) -> bool {
    let (own, other) = (&program.types[ty], &program.types[general]);
    let heads_agree = match (own, other) {
        (_, Type::Variable(_)) => return true,
        (Type::Map(a, ..), Type::Map(b, ..)) => a == b,
        (Type::Data(a, _), Type::Data(b, _)) => a == b,
        (Type::Tuple(a), Type::Tuple(b)) => a.len() == b.len(),
        _ if own.parts().is_empty() => own == other,
        _ => std::mem::discriminant(own) == std::mem::discriminant(other),
    };
    let mut parts = own.parts().into_iter().zip(other.parts());
    heads_agree && parts.all(|(part, general)| is_instance(program, part, general))
}
