//! Whether a program has a use for the world that a line states. A slip would otherwise read as zero.

use crate::tracing::{embedded, fields_of, text_size};
use sysr_frontend::core::{DataId, Hook, Program, Type, TypeId};
use sysr_kernel::world::{FieldValue, Fields, Member, World};

/// Without a hook, it is for `main`. An `Err` says what does not fit.
pub fn check_world(program: &Program, hook: Option<&Hook>, world: &World) -> Result<(), String> {
    let kind = hook.map(|hook| hook.kind);
    let mut asked = world.answers.keys().map(|query| query.facts());
    if let Some(query) = asked.find(|query| !query.helper.facts().callers.include(kind)) {
        return Err(format!("only a tracing hook has a `{}`", query.label));
    }
    let Some(hook) = hook.filter(|hook| !hook.kind.takes_packet()) else {
        let only_answers = World { answers: world.answers.clone(), ..World::default() };
        return match *world == only_answers {
            true => Ok(()),
            false => Err("only a tracing hook has a probe, a task and memory".into()),
        };
    };
    let (sees, attribute) = (hook.kind.facts().sees, hook.kind.attribute());
    if !sees.arguments && world.arguments != [0; 6] {
        return Err(format!("`@{attribute}` sees no arguments"));
    }
    if !sees.result && world.result != 0 {
        return Err(format!("`@{attribute}` sees no result"));
    }
    let def = &program.defs[hook.def];
    let record = match program.types[program.signature(def.ty).0[0]] {
        Type::Data(record, _) => Some(record),
        _ => None,
    };
    check_fields(program, &def.name, record.as_slice(), &world.fields)?;
    for (structure, fields) in &world.structures {
        check_fields(program, &structure.name, &records_of(program, &structure.name)?, fields)?;
    }
    for Member { structure, name } in world.offsets.keys() {
        let ty = declared(program, structure, &records_of(program, structure)?, name)?;
        if embedded(program, ty).is_none() {
            return Err(format!("`{structure}.{name}` is not an embedded structure"));
        }
    }
    Ok(())
}

fn records_of(program: &Program, structure: &str) -> Result<Vec<DataId>, String> {
    let is_meant = |&id: &DataId| program.data[id].kernel_name.as_deref() == Some(structure);
    let records: Vec<_> = program.data.keys().filter(is_meant).collect();
    match records.is_empty() {
        true => Err(format!("no record is declared as `@kernel(\"{structure}\")`")),
        false => Ok(records),
    }
}

fn declared(
    program: &Program,
    owner: &str,
    records: &[DataId],
    name: &str,
) -> Result<TypeId, String> {
    let mut fields = records.iter().flat_map(|&record| fields_of(program, record));
    let found = fields.find(|(field, _)| *field == name).map(|(_, ty)| ty);
    found.ok_or_else(|| format!("the program declares no field `{name}` for `{owner}`"))
}

fn check_fields(
    program: &Program,
    owner: &str,
    records: &[DataId],
    fields: &Fields,
) -> Result<(), String> {
    for (name, value) in fields {
        let ty = declared(program, owner, records, name)?;
        let problem = match (value, text_size(program, ty), program.as_words(ty)) {
            _ if embedded(program, ty).is_some() => {
                "an embedded structure, with a `struct` of its own"
            }
            (FieldValue::Words(items), _, Some(words)) => {
                let half = 1u128 << (8 * words.size - 1);
                let fits = |&item: &u64| {
                    u128::from(item) < 2 * half || u128::from(item.wrapping_neg()) <= half
                };
                if items.len() == words.length as usize && items.iter().all(fits) {
                    continue;
                }
                &format!("a list of {} numbers of {} bits", words.length, 8 * words.size)
            }
            (_, _, Some(_)) => "a list",
            (FieldValue::Number(_) | FieldValue::Words(_), Some(_), _) => "a string",
            (FieldValue::Text(_) | FieldValue::Words(_), None, _) => "a number",
            _ => continue,
        };
        return Err(format!("the field `{name}` of `{owner}` is {problem}"));
    }
    Ok(())
}

/// The world without what the hook cannot see, and the structures and fields that are not declared.
pub fn declared_part(program: &Program, hook: &Hook, world: &World) -> World {
    let fits = |part: World| check_world(program, Some(hook), &part).is_ok();
    let (mut kept, sees) = (world.clone(), hook.kind.facts().sees);
    let only = |name: &String, value: &FieldValue| Fields::from([(name.clone(), value.clone())]);
    kept.fields.retain(|name, value| fits(World { fields: only(name, value), ..World::default() }));
    kept.structures.retain(|structure, fields| {
        let with =
            |fields| World { structures: [(structure.clone(), fields)].into(), ..World::default() };
        fields.retain(|name, value| fits(with(only(name, value))));
        fits(with(Fields::new()))
    });
    kept.offsets.retain(|member, offset| {
        fits(World { offsets: [(member.clone(), *offset)].into(), ..World::default() })
    });
    kept.arguments = if sees.arguments { world.arguments } else { [0; 6] };
    kept.result = if sees.result { world.result } else { 0 };
    kept
}
