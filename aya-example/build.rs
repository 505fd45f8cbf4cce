use std::env;
use std::path::Path;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let object = sysr::Compiler::new().compile_file("src/filter.sr")?;
    for file in object.source_files() {
        println!("cargo::rerun-if-changed={}", file.display());
    }
    object.write_to(Path::new(&env::var("OUT_DIR")?).join("filter.o"))?;
    Ok(())
}
