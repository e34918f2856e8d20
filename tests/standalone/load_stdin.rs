//! `scimgate load TENANT -`, for a container into which no file can be copied.

use std::fs::{self, File};

use crate::support::{Config, Staff, assert_mentions};

/// Returns the exit code and the output. No copy of the input may be left behind.
fn load(config: &Config, input: &str, flags: &[&str]) -> (i32, String) {
    config.write("input", input);
    let scratch = config.path().join("scratch");
    fs::create_dir_all(&scratch).unwrap();

    let mut command = config.scimgate("load");
    command
        .args(["acme", "-"])
        .args(flags)
        .env("TMPDIR", &scratch);
    command.stdin(File::open(config.path().join("input")).unwrap());
    let output = command.output().unwrap();

    assert_eq!(fs::read_dir(scratch).unwrap().count(), 0);
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), printed)
}

#[test]
fn every_refused_row_is_printed_unless_a_file_is_named_for_them() {
    let staff = Staff::sqlite();
    let config = Config::default().tenant("acme", &staff.tenant());
    let wrong_rows: String = (0..12).map(|n| format!("user{n},perhaps\n")).collect();
    let input = format!("userName,active\nada,yes\n{wrong_rows}");

    let (code, printed) = load(&config, &input, &[]);
    assert_eq!(code, 1);
    assert_mentions(&printed, &["1 created", "\n-:3: ", "\n-:14: "]);
    assert_eq!(staff.logins(), ["ada"]);

    load(&config, &input, &["--refused", "refused.csv"]);
    assert_eq!(config.read("refused.csv").lines().count(), 13);
}

#[test]
fn an_error_names_the_input_and_not_its_copy() {
    let staff = Staff::sqlite();
    let config = Config::default().tenant("acme", &staff.tenant());
    let (code, printed) = load(&config, "userName\nad\0a\n", &[]);
    assert_eq!(code, 1);
    assert_mentions(&printed, &["scimgate: -:2: this line"]);
}
