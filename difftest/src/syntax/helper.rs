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
    Swap,
    /// Makes a vector whose items have no type that the compiler knows.
    Spread,
    Doubled,
    /// The address of the current task or of its leader, by way of an embedded structure.
    Task,
    /// The address of the name that the traced child gave to its descriptor 40, past `memfd:`.
    FileName,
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
            Self::Swap => {
                "def swap (v : Vec 'n 'a) (i : nat) (j : nat) : Vec 'n 'a =\n  \
                 Vec.set (Vec.set v i (Vec.get v j)) j (Vec.get v i)"
            }
            Self::Spread => {
                "def spread (v : Vec 'n 'b) (i : nat) (x : 'a) (y : 'a) : Vec 'n 'a =\n  \
                 Vec.set (Vec.fill_like v x) i y"
            }
            Self::Doubled => "def doubled (b : Buf 'n) : Buf 'n = Buf.append b b",
            Self::Task => {
                "def task (up : bool) : u64 =\n  \
                 let inner : Ptr Entity = Kernel.member (Task.current () : Ptr Owner) in\n  \
                 let own = (Kernel.container inner : Ptr Owner).address in\n  \
                 match (Kernel.read (Ptr.at own) : Option Thread) with\n  \
                 | Some t -> if up then t.group_leader.address else own | None -> 0 end\n\
                 @kernel(\"sched_entity\") type Entity = { vruntime : u64 }\n\
                 @kernel(\"task_struct\") type Owner = { se : Entity }\n\
                 @kernel(\"task_struct\") type Thread = { group_leader : Ptr u8 }"
            }
            Self::FileName => {
                "def file_name (_u : unit) : u64 =\n  \
                 Kernel.read (Task.current () : Ptr Opener)\n  \
                 |> Option.and_then (fun (o : Opener) -> Kernel.read o.files)\n  \
                 |> Option.and_then (fun (f : Files) -> Kernel.read f.fdt)\n  \
                 |> Option.and_then (fun (t : Table) -> Kernel.u64 (t.fd.address + 8 * 40))\n  \
                 |> Option.and_then (fun (at : u64) ->\n    \
                 Kernel.read (Kernel.member (Ptr.at at : Ptr File) : Ptr Place))\n  \
                 |> Option.and_then (fun (p : Place) -> Kernel.read p.dentry)\n  \
                 |> Option.map (fun (e : Entry) -> e.d_name.name.address + 6) |> Option.default 0\n\
                 @kernel(\"task_struct\") type Opener = { files : Ptr Files }\n\
                 @kernel(\"files_struct\") type Files = { fdt : Ptr Table }\n\
                 @kernel(\"fdtable\") type Table = { fd : Ptr u64 }\n\
                 @kernel(\"file\") type File = { f_path : Place }\n\
                 @kernel(\"path\") type Place = { dentry : Ptr Entry }\n\
                 @kernel(\"dentry\") type Entry = { d_name : Name }\n\
                 @kernel(\"qstr\") type Name = { name : Ptr u8 }"
            }
            Self::Map => {
                "def map (f : 'a -> 'b) (list : List 'a) : List 'b =\n  \
                 match list with | [] -> [] | x :: rest -> f x :: map f rest end"
            }
        }
    }
}
