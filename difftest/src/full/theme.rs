//! What a program is about, beside numbers and recursion. Maps and strings take long to compile
//! and to load, so only a share of programs has each.

use super::Generator;
use crate::random::Random;
use crate::syntax::{Expr, Pattern, Ty};

#[derive(Clone, Copy, Default)]
pub(super) struct Theme {
    pub strings: bool,
    /// Vectors and `Buf`s.
    pub bulk: bool,
    pub maps: bool,
    /// Of `Map.update`, which neither a probe nor a socket filter may reach.
    pub updates: bool,
    /// Of the packet, if there is one.
    pub writes: bool,
    pub library: bool,
    pub tracing: bool,
    /// Of the clock and the like. The kernel gives its own answers, so such a run is not compared there.
    pub queries: bool,
}

impl Theme {
    pub(super) fn draw(random: &mut Random) -> Self {
        let mut theme = Self::default();
        if random.percent(20) {
            [
                theme.strings,
                theme.maps,
                theme.writes,
                theme.library,
                theme.tracing,
                theme.queries,
            ] = [40, 45, 30, 25, 5, 5].map(|share| random.percent(share));
        }
        if random.percent(38) {
            theme.bulk = true;
            theme.strings |= random.percent(15);
            theme.maps |= random.percent(20);
            theme.writes |= random.percent(8);
        }
        theme.updates = theme.maps && !theme.tracing && random.percent(60);
        theme
    }

    pub(super) fn of_probe(random: &mut Random) -> Self {
        let [strings, bulk, maps, library] = [30, 25, 15, 10].map(|share| random.percent(share));
        Self { strings, bulk, maps, library, tracing: true, ..Self::default() }
    }

    pub(super) fn is_plain(self) -> bool {
        let Self { strings, bulk, maps, writes, library, tracing, queries, updates: _ } = self;
        !(strings || bulk || maps || writes || library || tracing || queries)
    }
}

type Source<'a> = fn(&mut Generator<'a>) -> Option<Expr>;

impl<'a> Generator<'a> {
    /// An entry point's body. It starts with some steps on the theme, so that those surely run.
    pub(super) fn entry(&mut self, ty: &Ty) -> Expr {
        let steps = if self.theme.is_plain() { 0 } else { self.random.within(2..=7) };
        self.script(ty, steps)
    }

    fn script(&mut self, ty: &Ty, steps: u64) -> Expr {
        let Some(left) = steps.checked_sub(1) else { return self.entry_body(ty) };
        if self.random.percent(60)
            && let Some(effect) = self.themed_effect(1)
        {
            return Expr::bind(Pattern::Wildcard, effect, self.script(ty, left));
        }
        let step = (self.theme.bulk && self.random.percent(60)).then(|| self.bulk_step());
        match step.flatten().or_else(|| (0..4).find_map(|_| self.themed_value())) {
            Some(value) => self.named(value, |this, _| this.script(ty, left)),
            None => self.script(ty, left),
        }
    }

    pub(super) fn themed_effect(&mut self, size: u64) -> Option<Expr> {
        let write = if self.theme.writes && (!self.theme.maps || self.random.percent(50)) {
            self.packet_write(size)
        } else {
            None
        };
        if write.is_none() && self.theme.bulk && self.random.percent(30) {
            return self.change_global(size);
        }
        write.or_else(|| self.theme.maps.then(|| self.map_effect(size))?)
    }

    /// A value of any type, or now and then none.
    pub(super) fn themed_value(&mut self) -> Option<Expr> {
        let Theme { strings, bulk, maps, writes, library, tracing, queries, .. } = self.theme;
        let sources: [(bool, Source<'a>); 7] = [
            (bulk, Self::bulk_step),
            (queries, |this| Some(this.query())),
            (tracing, |this| Some(this.observation())),
            (maps, Self::lookup),
            (strings, |this| Some(this.any_text(2))),
            (library, Self::library_call),
            (writes, Self::packet_number),
        ];
        let open: Vec<_> = sources.into_iter().filter(|(is_open, _)| *is_open).collect();
        self.random.try_pick(&open).filter(|_| self.random.percent(60))?.1(self)
    }
}
