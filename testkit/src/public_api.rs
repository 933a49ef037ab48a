//! Prints the public items in a file of rustdoc's JSON, one a line. `scripts/public-api` runs it.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let json = std::env::args().nth(1).ok_or("name the JSON file")?;
    let api = public_api::Builder::from_rustdoc_json(json).omit_blanket_impls(true).build()?;
    // The traits that a type has are listed, and their methods follow from them.
    let implied =
        ["clone", "default", "eq", "fmt", "hash", "cmp", "partial_cmp"].map(|name| format!("::{name}"));
    for item in api.items().map(ToString::to_string) {
        let name = item.split(['(', '<']).next().unwrap_or_default();
        let is_implied = item.starts_with("pub fn")
            && implied.iter().any(|end| name.ends_with(end) || item.contains(&format!(">{end}(")));
        if !is_implied
            && !["Freeze for", "Unpin for", "StructuralPartialEq for"]
                .iter()
                .any(|noise| item.contains(noise))
        {
            println!("{item}");
        }
    }
    Ok(())
}
