//! Drops UDP to a port until Enter is pressed. It needs root.

use aya::programs::XdpMode;
use sysr_aya_example::{Filter, Result};

fn main() -> Result<()> {
    let [_, interface, port] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: block INTERFACE PORT".into());
    };
    let mut filter = Filter::load(port.parse()?)?;
    filter.program()?.attach(interface, XdpMode::default())?;
    println!("dropping UDP to port {port} on {interface}; press Enter to stop");
    std::io::stdin().read_line(&mut String::new())?;
    for (source, count) in filter.dropped()? {
        println!("{count} from port {source}");
    }
    Ok(())
}
