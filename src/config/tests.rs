//! Tests of reading YAML, on a sample settings type.

use serde::Deserialize;

use super::*;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Sample {
    country: String,
    #[serde(default)]
    burst: u32,
    ttl: Option<Interval>,
    #[serde(default)]
    rules: Vec<Rule>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Rule {
    backend: Located<String>,
}

fn parse(text: &str) -> Result<Sample, String> {
    let variables = Variables::from_iter([("BURST", "7\n"), ("TRICK", "a: [b")]);
    let document = Document {
        path: "t.yaml".into(),
        text: text.to_owned(),
    };
    document
        .parse(Some(&variables))
        .map_err(|problems| problems.to_string())
}

#[test]
fn a_text_field_keeps_its_scalar_as_written() {
    for text in ["NO", "01234", "1e3", "true", "1.10"] {
        assert_eq!(parse(&format!("country: {text}")).unwrap().country, text);
    }
}

#[test]
fn variables_expand_in_any_value_and_are_never_read_as_yaml() {
    let sample = parse("country: x${env:TRICK}y\nburst: ${env:BURST}\nttl: ${env:BURST}s").unwrap();
    assert_eq!(
        (sample.country.as_str(), sample.burst, sample.ttl),
        ("xa: [by", 7, Some(Interval::seconds(7)))
    );
}

#[test]
fn a_located_value_has_its_position() {
    let sample = parse("country: FI\nrules:\n  - { backend: uid }").unwrap();
    assert_eq!(
        sample.rules[0].backend.position,
        Position {
            line: 3,
            column: 16
        }
    );
}

#[test]
fn one_run_reports_many_problems() {
    let problems = parse(
        "country: FI\nburst: many\nrules:\n  - { bakend: a }\n  - {}\n  - { backend: '${env:UNSET}' }\n",
    );
    assert_eq!(
        problems.unwrap_err(),
        "t.yaml:2:8: expected a whole number, not negative\n\
         t.yaml:4:7: unknown key `bakend`; did you mean `backend`?\n\
         t.yaml:5:5: the key `backend` is missing\n\
         t.yaml:6:16: the environment variable UNSET is not set"
    );
}

#[test]
fn refuses_what_is_ambiguous_or_unbounded() {
    let alias_bomb: String = (1..30)
        .map(|n| format!("a{n}: &a{n} [*a{0}, *a{0}]\n", n - 1))
        .collect();
    for (text, expected) in [
        ("", "the file is empty"),
        (
            "country: a\ncountry: b",
            "t.yaml:2:1: `country` is already set on line 1",
        ),
        ("country: a\n---\ncountry: b", "one YAML document"),
        ("country: a\nttl: 30", "with its unit"),
        ("country: ${TOKEN}", "write `${env:NAME}`"),
        ("country: [a", "not valid YAML"),
        (
            &format!("a0: &a0 x\n{alias_bomb}"),
            "aliases expand to too much",
        ),
        (
            &format!("a: {}{}", "[".repeat(100), "]".repeat(100)),
            "levels deep",
        ),
    ] {
        let problems = parse(text).unwrap_err();
        assert!(problems.contains(expected), "{text:?} gave {problems}");
    }
}

#[test]
fn reads_the_encodings_that_editors_save() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.yaml");
    std::fs::write(folder.path().join("secret"), "Åland\r\n").unwrap();
    let text = "\u{FEFF}country: ${file:secret}\r\nburst: 2\r\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.as_bytes(), &utf16] {
        std::fs::write(&path, bytes).unwrap();
        let sample: Sample = Document::read(&path)
            .unwrap()
            .parse(Some(&Variables::default()))
            .unwrap();
        assert_eq!((sample.country.as_str(), sample.burst), ("Åland", 2));
    }

    std::fs::write(&path, b"burst: 2\ncountry: \xC5land").unwrap();
    let message = Document::read(&path).unwrap_err().to_string();
    assert!(message.ends_with(":2:10: is not valid UTF-8 text; save it as UTF-8"));
}
