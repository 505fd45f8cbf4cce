//! Writes the core with every node in brackets, so that a test can state a tree exactly.

use sysr_frontend::core::{ExprId, ExprKind, NumberType, Pattern, PatternId, Primitive, Program};

pub(crate) fn body(program: &Program, name: &str) -> String {
    expr(program, crate::def(program, name).body.expect("a body"))
}

fn expr(program: &Program, id: ExprId) -> String {
    let kind = &program.exprs[id].kind;
    let mut words = vec![match kind {
        ExprKind::Number(NumberType::Int, value) => format!("{}int", *value as i64),
        ExprKind::Number(number, value) => format!("{value}{}", number.name()),
        ExprKind::Bool(value) => value.to_string(),
        ExprKind::Text(bytes) => format!("{bytes:?}"),
        ExprKind::Local(local) => program.locals[*local].name.clone(),
        ExprKind::Def(def) => program.defs[*def].name.clone(),
        ExprKind::RecursiveDef(def, how) => format!("{}@{how:?}", program.defs[*def].name),
        ExprKind::RecursiveLocal(local, _, how) => {
            format!("{}@{how:?}", program.locals[*local].name)
        }
        ExprKind::Lambda(local, _) => format!("fun {}", program.locals[*local].name),
        ExprKind::Apply(..) => "apply".to_owned(),
        ExprKind::Let { pattern: id, .. } => format!("let {}", pattern(program, *id)),
        ExprKind::LetRec { name, .. } => format!("rec {}", program.locals[*name].name),
        ExprKind::If { .. } => "if".to_owned(),
        ExprKind::Match { arms, .. } => {
            let arms: Vec<_> = arms.iter().map(|arm| patterns(program, &arm.patterns)).collect();
            format!("match{}", arms.concat())
        }
        ExprKind::Tuple(_) => "tuple".to_owned(),
        ExprKind::Construct(id, _) => program.constructors[*id].name.clone(),
        ExprKind::Field { index, .. } => format!("field{index}"),
        ExprKind::Primitive(Primitive::Arithmetic(operator, _), _) => format!("{operator:?}"),
        ExprKind::Primitive(primitive, _) => format!("{primitive:?}"),
        ExprKind::Map(map) => format!("map {}", program.maps[*map].name),
        ExprKind::Read(global) => format!("read {}", program.globals[*global].name),
        ExprKind::Write(global, _) => format!("write {}", program.globals[*global].name),
        ExprKind::Fault(kind) => format!("{kind:?}"),
    }];
    kind.each_child(|child| words.push(expr(program, child)));
    if words.len() == 1 { words.remove(0) } else { format!("({})", words.join(" ")) }
}

fn patterns(program: &Program, ids: &[PatternId]) -> String {
    let items: Vec<_> = ids.iter().map(|&id| pattern(program, id)).collect();
    format!("<{}>", items.join(" "))
}

fn pattern(program: &Program, id: PatternId) -> String {
    match &program.patterns[id] {
        Pattern::Wildcard => "_".to_owned(),
        Pattern::Bind(local) => program.locals[*local].name.clone(),
        Pattern::Suc(inner) => format!("suc{}", patterns(program, &[*inner])),
        Pattern::Tuple(items) => patterns(program, items),
        Pattern::Construct(id, fields) => {
            format!("{}{}", program.constructors[*id].name, patterns(program, fields))
        }
        literal => format!("{literal:?}"),
    }
}
