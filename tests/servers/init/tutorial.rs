//! Follows `docs/sql-tutorial.md`, with the commands and the answers that it shows.

use super::on_terminal;
use crate::support::{Config, Site, assert_mentions};

const PAGE: &str = include_str!("../../../docs/sql-tutorial.md");
const PROMPT: &str = "(Enter to decide later) >";

fn blocks(language: &str) -> Vec<&'static str> {
    let parts = PAGE.split("```").skip(1).step_by(2);
    parts
        .filter_map(|part| part.strip_prefix(language)?.strip_prefix('\n'))
        .collect()
}

#[test]
fn it_leads_from_an_unknown_database_to_a_disabled_user() {
    let [create, init, check, serve, disable, verify] = blocks("sh")[..] else {
        panic!("the page has other steps than this test")
    };
    let [dialogue, findings] = blocks("text")[..] else {
        panic!("the page shows other output than this test")
    };

    let config = Config::default();
    on_terminal(&config, create, &[]);

    let answers: Vec<&str> = dialogue
        .lines()
        .filter_map(|line| line.strip_prefix(PROMPT))
        .map(str::trim)
        .collect();
    let output = on_terminal(&config, init, &answers);
    let shown = dialogue.lines().chain(findings.lines());
    let shown: Vec<&str> = shown
        .filter(|line| !line.starts_with(PROMPT) && !line.contains("..."))
        .collect();
    assert_mentions(&output, &shown);
    assert_mentions(&config.read("mappings/shop.yaml"), &blocks("yaml"));
    on_terminal(&config, check, &[]);

    // The gateway is started on a free port in place of 8080.
    assert_eq!(serve, "scimgate serve\n");
    let site = Site::start(config, &[]);
    let token = output
        .lines()
        .find_map(|line| line.strip_prefix("Secret token: "));
    let disable = disable
        .replace("http://127.0.0.1:8080", &site.gateway.origin)
        .replace("PASTE-IT-HERE", token.unwrap());
    let answers = on_terminal(&site.config, &disable, &[]);
    assert_mentions(&answers, &[r#""active":true"#, r#""active":false"#]);
    assert_eq!(
        on_terminal(&site.config, verify, &[]),
        "ada|3\nbo|1\ncy|3\n"
    );
}
