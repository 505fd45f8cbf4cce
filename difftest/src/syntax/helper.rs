//! Fixed definitions. A generated program uses the polymorphic ones at types of its own.

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Helper {
    /// Makes closures of one type and one body whose captures differ in type.
    Hide,
    Compose,
    Pick,
    Same,
    Repeat,
    Fold,
    Map,
    /// Reads kernel structures in every way that there is.
    Task,
}

impl Helper {
    pub(crate) const RECURSIVE: [Self; 3] = [Self::Repeat, Self::Fold, Self::Map];

    pub(crate) fn name(self) -> &'static str {
        self.definition().split(' ').nth(1).expect("a name follows `def`")
    }

    pub(super) fn definition(self) -> &'static str {
        match self {
            Self::Hide => "def hide (x : 'a) (f : 'a -> 'b -> 'c) : 'b -> 'c = fun y -> f x y",
            Self::Compose => "def compose (f : 'b -> 'c) (g : 'a -> 'b) (x : 'a) : 'c = f (g x)",
            Self::Pick => "def pick (c : bool) (a : 'a) (b : 'a) : 'a = if c then a else b",
            Self::Same => "def same (a : 'a) (b : 'a) : bool = a == b",
            Self::Repeat => {
                "def repeat (n : nat) (f : 'a -> 'a) (x : 'a) : 'a =\n  \
                 match n with | zero -> x | suc m -> repeat m f (f x) end"
            }
            Self::Fold => {
                "def fold (f : 'b -> 'a -> 'b) (sum : 'b) (list : List 'a) : 'b =\n  \
                 match list with | [] -> sum | x :: rest -> fold f (f sum x) rest end"
            }
            Self::Task => {
                "def task (up : bool) : u64 =\n  \
                 let own : Ptr Process = Task.current () in\n  \
                 let links : Ptr Links = Kernel.member own in\n  \
                 let next : Ptr Process = match Kernel.read links with\n  \
                 | Some l -> if up then Kernel.container l.next else own | None -> own end in\n  \
                 match Kernel.read next with | None -> 0\n  \
                 | Some p -> p.real_parent.address + p.tgid as u64 + Str.len p.comm as u64 end\n\
                 @kernel(\"list_head\") type Links = { next : Ptr Links }\n\
                 @kernel(\"task_struct\")\n\
                 type Process = { real_parent : Ptr Process, tgid : u32, comm : Str 16, tasks : Links }"
            }
            Self::Map => {
                "def map (f : 'a -> 'b) (list : List 'a) : List 'b =\n  \
                 match list with | [] -> [] | x :: rest -> f x :: map f rest end"
            }
        }
    }
}
