//! The gateway's cost beside its backends'. `benches/run` starts this.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a benchmark fails by panicking"
)]

#[allow(dead_code, unused_imports, reason = "the tests use the rest of it")]
#[path = "../../tests/support/mod.rs"]
mod support;

mod backends;
mod cached;
mod isolation;
mod ldap;
mod load;
mod memory;
mod sql;

/// The gateway's, so that the baselines have the same.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    let wanted: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with("--"))
        .collect();
    if let [mode, port, file] = wanted.as_slice()
        && mode == cached::BARE
    {
        return cached::serve_bare(port, file);
    }
    let parts: [(&str, fn()); 7] = [
        ("cached", cached::run),
        ("sql", backends::run::<sql::Postgres>),
        ("ldap", backends::run::<ldap::Directory>),
        ("isolation", isolation::run),
        ("memory", memory::at_rest),
        ("load", memory::of_a_csv_load),
        ("soak", memory::soak),
    ];
    assert!(
        wanted
            .iter()
            .all(|word| parts.iter().any(|(name, _)| name == word)),
        "no such part among {wanted:?}"
    );
    println!("| Work | Gateway | Baseline | Ratio |\n|---|---|---|---|");
    for (_, run) in parts
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name))
    {
        run();
    }
}

/// Measures the two in turn, three times, and prints the round with the middle ratio.
fn compare(
    work: &str,
    unit: &str,
    mut gateway: impl FnMut() -> f64,
    mut baseline: impl FnMut() -> f64,
) -> f64 {
    let mut rounds = [(); 3].map(|()| (gateway(), baseline()));
    rounds.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
    report(work, unit, rounds[1]);
    rounds[1].0
}

fn report(work: &str, unit: &str, (gateway, baseline): (f64, f64)) {
    let digits = if gateway < 100.0 { 2 } else { 0 };
    println!(
        "| {work} | {gateway:.digits$} {unit} | {baseline:.digits$} {unit} | {:.2} |",
        gateway / baseline
    );
}

/// With the default limits and cache, and a rate limit that is checked but never reached.
fn unthrottled(tenant: support::Tenant) -> support::Tenant {
    tenant.with(
        support::json!({ "rate_limit": { "per_second": 10_000_000 }, "limits": {}, "cache": {} }),
    )
}
