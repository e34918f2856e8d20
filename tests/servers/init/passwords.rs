//! `init` recognises how passwords are hashed, and never guesses it or shows a hash.

use super::{Drafted, ENGINES, init_for};
use crate::support::{Database, Engine, assert_mentions, json};

const PASSWORD: &str = "correct horse";

fn users_with(engine: Engine, hashes: &[&str], salt: &str) -> Database {
    let database = engine.database(
        "CREATE TABLE users (id $KEY, login VARCHAR(40) NOT NULL, pw_hash VARCHAR(200) NOT NULL, salt VARCHAR(40))",
    );
    for (index, hash) in hashes.iter().enumerate() {
        database.execute(&format!(
            "INSERT INTO users (login, pw_hash, salt) VALUES ('u{index}', '{hash}', '{salt}')"
        ));
    }
    database
}

/// Creates a user with a password, and returns what was stored.
fn stored_hash(drafted: &Drafted, database: &Database) -> String {
    drafted
        .scim
        .user_with("new", json!({ "password": PASSWORD }));
    database.row("SELECT pw_hash FROM users WHERE login = 'new'")
}

fn assert_shows_no_part_of(drafted: &Drafted, secret: &str) {
    let ending = &secret[secret.len() - 8..];
    assert!(!drafted.output.contains(ending) && !drafted.mapping().contains(ending));
}

#[test]
fn a_recognised_format_is_written_with_its_parameters() {
    let old = bcrypt::hash("old", 5).unwrap();
    for engine in ENGINES {
        let database = users_with(engine, &[&old, &old, "!"], "");
        let drafted = init_for(&database);
        assert_shows_no_part_of(&drafted, &old);
        assert_mentions(
            &drafted.output,
            &["`users.pw_hash` have the format", "bcrypt"],
        );
        assert!(bcrypt::verify(PASSWORD, &stored_hash(&drafted, &database)).unwrap());

        drafted.scim.user("without");
        let placeholder = database.row("SELECT pw_hash FROM users WHERE login = 'without'");
        assert!(placeholder.starts_with('!') && placeholder.len() > 16);
    }
}

#[test]
fn a_hash_in_a_binary_column_is_recognised_too() {
    let old = bcrypt::hash("old", 5).unwrap();
    let database = Engine::MariaDb.database(&format!(
        "CREATE TABLE users (id $KEY, login VARCHAR(40) NOT NULL, pw_hash VARBINARY(200) NOT NULL);
         INSERT INTO users (login, pw_hash) VALUES ('old', '{old}');"
    ));
    let drafted = init_for(&database);
    assert!(bcrypt::verify(PASSWORD, &stored_hash(&drafted, &database)).unwrap());
    drafted.scim.user("without");
}

#[test]
fn in_doubt_no_password_is_written() {
    let bcrypt = bcrypt::hash("old", 5).unwrap();
    let digest = "5baa61e4c9b93f3f0682250b6cf8331b7ee68fd8";
    let cases: [(&[&str], &str, &str); 5] = [
        (&[], "", "no password to go by"),
        (&["in-the-clear-1"], "", "No known format fits"),
        (
            &[&bcrypt, "in-the-clear-1", "in-the-clear-2"],
            "",
            "No known format fits",
        ),
        (&[digest], "", "a salted or other digest"),
        (&[&bcrypt], "f00dfeedbeef", "`salt` seems to play a part"),
    ];
    for (hashes, salt, doubt) in cases {
        let database = users_with(Engine::Sqlite, hashes, salt);
        let drafted = init_for(&database);
        assert_mentions(
            drafted.undecided(),
            &["How `users.pw_hash` is hashed", doubt],
        );
        for secret in hashes.iter().chain([&"f00dfeedbeef"]) {
            assert_shows_no_part_of(&drafted, secret);
        }

        let stored = stored_hash(&drafted, &database);
        assert!(stored.len() == 32 && !stored.contains(PASSWORD), "{stored}");
    }
}

#[test]
fn a_secret_in_a_column_of_an_unknown_name_is_neither_shown_nor_copied() {
    let database = Engine::Sqlite.database(
        "CREATE TABLE users (id $KEY, login VARCHAR(40) NOT NULL, kennwort VARCHAR(40) NOT NULL);
         INSERT INTO users (login, kennwort) VALUES ('admin', 'geheim123');",
    );
    let drafted = init_for(&database);
    assert_shows_no_part_of(&drafted, "geheim123");
    drafted.assert_refuses_to_create();
}
