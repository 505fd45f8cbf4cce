//! Types, globals, maps and definitions.

use super::expr::{Rank, Typing};
use super::{Doc, Printer, quote};
use crate::core::{
    DataId, DefId, ExprKind, Fuel, GlobalId, GlobalKind, HookKind, MapId, Type, TypeId,
};
use pretty::DocAllocator;

impl<'a> Printer<'a> {
    pub(super) fn data(&self, id: DataId) -> Doc<'a> {
        let data = &self.names.types.data[id];
        let parameters: String = data.parameters.iter().map(|name| format!(" '{name}")).collect();
        let kernel =
            data.kernel_name.as_ref().map(|name| format!("@kernel({}) ", quote(name.as_bytes())));
        let head =
            self.text(format!("{}type {}{parameters} =", kernel.unwrap_or_default(), data.name));
        let fields = |constructor| self.program.constructors[constructor].fields.iter();
        if let Some(names) = &data.field_names {
            let field = |(name, &ty)| self.text(format!("{name} : {}", self.ty(ty)));
            let fields = names.iter().zip(fields(data.constructors[0])).map(field);
            return self.hang(head, self.listed("{ ", fields.collect(), " }"));
        }
        let variants = data.constructors.iter().map(|&constructor| {
            let fields =
                fields(constructor).map(|&ty| format!(" {}", self.names.types.show_argument(ty)));
            format!("{}{}", self.names.constructors[constructor], fields.collect::<String>())
        });
        self.hang(head, self.arena.intersperse(variants, self.arena.line().append("| ")))
    }

    pub(super) fn global(&mut self, id: GlobalId) -> Doc<'a> {
        let global = &self.program.globals[id];
        let keyword = match global.kind {
            GlobalKind::Var => "var",
            GlobalKind::Param => "param",
        };
        let head = format!("{keyword} {} : {} =", self.names.globals[id], self.ty(global.ty));
        let initial = self.expr(global.initial, Rank::Open, Typing::Given);
        self.hang(self.text(head), initial)
    }

    pub(super) fn map(&self, id: MapId) -> Doc<'a> {
        let map = &self.program.maps[id];
        let ty = self.names.types.show_map_type(map);
        self.text(format!("var {} : {ty} = Map.create {}", self.names.maps[id], map.capacity))
    }

    pub(super) fn def(&mut self, id: DefId) -> Doc<'a> {
        let def = &self.program.defs[id];
        let name = &self.names.defs[id];
        let Some(mut body) = def.body else {
            return self.text(format!("extern def {name} : {}", self.ty(def.ty)));
        };
        let mut head = format!("{}def {name}", if def.public { "pub " } else { "" });
        let mut ty = def.ty;
        while let (&ExprKind::Lambda(local, inner), &Type::Function(parameter, result)) =
            (&self.program.exprs[body].kind, &self.program.types[ty])
        {
            head += &format!(" ({} : {})", self.local(local), self.ty(parameter));
            (body, ty) = (inner, result);
        }
        let head = self.text(format!("{head} : {} =", self.ty(ty)));
        let body = self.expr(body, Rank::Sequence, Typing::Given);
        let promises = def.body.map(|function| self.termination_attributes(function, def.group));
        let promises =
            promises.into_iter().flatten().map(|line| line.append(self.arena.hardline()));
        self.attributes(id).append(self.arena.concat(promises)).append(self.hang(head, body))
    }

    fn attributes(&self, id: DefId) -> Doc<'a> {
        let def = &self.program.defs[id];
        let group = def.group.map(|group| &self.program.groups[group]);
        let first_of = group.filter(|group| Some(group.members[0].body) == def.body);
        let hooks = self.program.hooks.iter().filter(|hook| hook.def == id).map(|hook| {
            let on_fault =
                hook.on_fault.map(|id| format!("on_fault = {}", self.names.constructors[id]));
            let pass = hook.pass.map(|pass| format!("pass = {pass}"));
            let direction = (hook.kind == HookKind::TcEgress).then(|| "direction = Egress".into());
            let target = hook.target.as_ref().map(|target| quote(target.as_bytes()));
            let arguments: Vec<_> =
                [target, on_fault, pass, direction].into_iter().flatten().collect();
            format!("@{}({})", hook.kind.attribute(), arguments.join(", "))
        });
        let lines =
            first_of.and_then(|group| group.fuel).map(fuel_attribute).into_iter().chain(hooks);
        self.arena.concat(lines.map(|line| self.text(line).append(self.arena.hardline())))
    }

    pub(super) fn ty(&self, ty: TypeId) -> String {
        self.names.types.show_type(ty)
    }
}

pub(super) fn fuel_attribute(fuel: Fuel) -> String {
    format!("@fuel({})", fuel.0)
}
