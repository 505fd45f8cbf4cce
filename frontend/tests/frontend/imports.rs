//! Programs of several files.

use crate::{accept_files, def, reject_files, sketch};
use insta::assert_snapshot;

const NET: &str = "type Kind = Tcp | Udp  type Flow = { port : u16 }  var seen : nat = 0
    def dns : Flow = Flow { port = 53 }
    @xdp(on_fault = Drop) def hook (p : packet) : Verdict = Pass  def main : nat = 0";

#[test]
fn an_import_gives_values_types_constructors_and_fields() {
    let root = "import \"net.sr\"
        def f (k : Net.Kind) : u16 =
          Net.seen := 1;
          match k with Net.Tcp -> Net.dns.port | Net.Udp -> (fun r -> r.port) Net.Flow { port = 1 } end";
    let program = accept_files(&[("a/root.sr", root), ("a/net.sr", NET)]);
    assert_eq!(program.show_type(def(&program, "f").ty), "Net.Kind -> u16");
    assert_eq!(
        sketch::body(&program, "f"),
        "(fun k (let _ (write Net.seen 1nat) (match<Net.Tcp<>><Net.Udp<>> k (field0 Net.dns) \
         (apply (fun r (field0 r)) (Net.Flow 1u16)))))"
    );
    assert_eq!(program.entries().count(), 0);
}

#[test]
fn a_file_imported_twice_is_loaded_once() {
    let root = "import \"net.sr\" import \"lib/tcp_util.sr\" import \"./net.sr\"
        def f : List Net.Flow = [TcpUtil.flow, Tcp_util.flow]";
    let util = "import \"../net.sr\" def flow : Net.Flow = Net.dns";
    let program = accept_files(&[("root.sr", root), ("net.sr", NET), ("lib/tcp_util.sr", util)]);
    assert_eq!(program.globals.len(), 1);
}

#[test]
fn files_that_share_a_name_stay_apart() {
    let program = accept_files(&[
        ("root.sr", "import \"x.sr\" import \"lib/y.sr\" def f : (nat, bool) = (X.it, Y.it)"),
        ("x.sr", "def it : nat = 1"),
        ("lib/y.sr", "import \"x.sr\" def it : bool = X.it"),
        ("lib/x.sr", "def it : bool = true"),
    ]);
    assert_eq!(sketch::body(&program, "Y.it"), "X_2.it");
}

#[test]
fn cycle() {
    let files = [("a.sr", "import \"b.sr\""), ("b.sr", "import \"./a.sr\"")];
    assert_snapshot!(reject_files(&files));
}

#[test]
fn missing_file() {
    assert_snapshot!(reject_files(&[("dir/a.sr", "import \"b.sr\"")]));
}

#[test]
fn unusable_file_name() {
    assert_snapshot!(reject_files(&[("a.sr", "import \"802.1q.sr\"")]));
}

#[test]
fn two_imports_with_one_name() {
    let root = "import \"b.sr\"\nimport \"lib/b.sr\"";
    assert_snapshot!(reject_files(&[("a.sr", root), ("b.sr", ""), ("lib/b.sr", "")]));
}

#[test]
fn names_that_an_import_lacks_or_hides() {
    let root = "import \"net.sr\"\ndef a : nat = seen\ndef b : nat = Net.x\ndef c : nat = Web.x";
    assert_snapshot!(reject_files(&[("a.sr", root), ("net.sr", NET)]));
}
