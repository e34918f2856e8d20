//! Published hashes, mistakes in a format, and recognition. `tests/servers/passwords.rs` has the
//! other formats verified by Python and libxcrypt.

use super::digest::Digest;
use super::file::PasswordFormatFile;
use super::*;
use crate::config::Document;

fn format(yaml: &str) -> Result<PasswordFormat, String> {
    if !yaml.starts_with('{') {
        return PasswordFormat::new(&PasswordFormatFile::named(yaml));
    }
    let document = Document {
        path: "format".into(),
        text: yaml.to_owned(),
    };
    PasswordFormat::new(&document.parse(None).unwrap())
}

fn hash(yaml: &str, password: &str) -> Result<String, &'static str> {
    let hashed = format(yaml).unwrap().hash(password)?;
    Ok(hashed.hash.text().into_owned())
}

#[test]
fn every_named_format_compiles_and_is_documented() {
    let page = include_str!("../../../docs/passwords.md");
    assert!(named::find("BCrypt").is_some());
    for name in named::names() {
        assert_eq!(format(name).err(), None, "{name}");
        assert!(page.contains(&format!("`{name}`")), "{name}");
    }
}

#[test]
fn own_algorithms_match_other_implementations() {
    // From phpass's test program, hashcat's examples and `openssl passwd`.
    assert_eq!(
        crypt::phpass("P", Digest::Md5, 11, b"test12345", "IQRaTwmf"),
        "$P$9IQRaTwmfeRo7ud9Fh4E2PdI0S3r.L0"
    );
    assert_eq!(
        crypt::phpass("S", Digest::Sha512, 14, b"hashcat", "33783772"),
        "$S$C33783772bRXEx1aCsvY.dqgaaSu76XmVlKrW9Qu8IQlvxHlmzLf"
    );
    assert_eq!(
        crypt::md5_crypt(
            "apr1",
            "a long password, over sixteen ø".as_bytes(),
            "abcdefgh"
        ),
        "$apr1$abcdefgh$NCo3nI/7IDUSo9bXFDFxK."
    );
}

#[test]
fn argon2_matches_php() {
    for (yaml, salt, expected) in [
        (
            "{ name: argon2, memory: 64, rounds: 3, parallelism: 2 }",
            "IVO08rR.tyzi31ZN",
            "$argon2id$v=19$m=64,t=3,p=2$SVZPMDhyUi50eXppMzFaTg$o4AeiRqjK6/7JxSHRkxL34NlbHDW6mD4OOxicPgtWo8",
        ),
        (
            "{ name: argon2, variant: i, memory: 64, rounds: 3 }",
            "4Ed5fDjReQ4FxMGm",
            "$argon2i$v=19$m=64,t=3,p=1$NEVkNWZEalJlUTRGeE1HbQ$fp5BDEUb1co1mmEFEL+xwtRF76aCAg0/sw8lOVjnhBw",
        ),
    ] {
        let hashed = format(yaml)
            .unwrap()
            .hash_with_salt("sesame", salt.as_bytes());
        assert_eq!(hashed.unwrap().hash.text(), expected);
    }
}

#[test]
fn a_format_takes_all_of_a_password_or_refuses_it() {
    for (yaml, longest) in [("{ name: bcrypt, cost: 4 }", 72), ("md5_crypt", 511)] {
        assert!(hash(yaml, &"x".repeat(longest)).is_ok(), "{yaml}");
        assert!(hash(yaml, &"x".repeat(longest + 1)).is_err(), "{yaml}");
    }
    assert!(hash("{ name: wordpress, cost: 4 }", &"x".repeat(200)).is_ok());
}

#[test]
fn each_hash_has_a_new_salt() {
    for yaml in [
        "ssha",
        "md5_crypt",
        "sha256_crypt",
        "mediawiki",
        "{ name: phpass, cost: 7 }",
    ] {
        assert_ne!(hash(yaml, "sesame"), hash(yaml, "sesame"), "{yaml}");
    }
}

#[test]
fn a_template_has_literal_text() {
    let yaml = r#"{ prefix: "<p>", template: "<<a> <lower('B>,'), base64_url(md5( password ))>" }"#;
    assert_eq!(hash(yaml, "").unwrap(), "<p><a> b>,1B2M2Y8AsgTpgAmY7PhCfg");
}

#[test]
fn mistakes_are_refused() {
    let deep = format!(
        "{{ template: '<{}password{}>' }}",
        "md5(".repeat(9),
        ")".repeat(9)
    );
    for (yaml, expected) in [
        ("{ weak: true }", "needs a `name` or a `template`"),
        ("{ name: djngo }", "did you mean `django`?"),
        ("{ name: bcrypt, cost: 31 }", "from 4 to 16"),
        ("{ name: bcrypt, rounds: 12 }", "does not take `rounds`"),
        ("{ name: bcrypt, variant: 2x }", "one of `2a`"),
        (
            "{ name: bcrypt, salt: { length: 8 } }",
            "nothing hashes this salt",
        ),
        ("{ name: bcrypt, input: fixed }", "must use `password`"),
        ("{ name: bcrypt, template: fixed }", "must use `hash`"),
        ("{ name: django, rounds: 0 }", "from 1 to"),
        ("{ name: django, digest: md5 }", "PBKDF2 takes"),
        ("{ name: django, length: 20 }", "does not record `length`"),
        (
            "{ name: aspnet_v3, digest: sha1 }",
            "does not record `digest`",
        ),
        ("{ name: scrypt, cost: 19 }", "more than 256 MiB"),
        ("{ name: argon2, salt: { length: 4 } }", "from 8 to 128"),
        (
            "{ name: pbkdf2, template: '<hex(hash)>' }",
            "stored nowhere",
        ),
        ("{ template: '<md5(salt, password)>' }", "stored nowhere"),
        ("{ template: '<base64(password)>' }", "the password itself"),
        ("{ template: '<md5(pasword)>' }", "did you mean `password`?"),
        ("{ template: '<md6(password)>' }", "no function `md6`"),
        ("{ template: '<md5(password>' }", "`)` is missing"),
        ("{ template: '<md5(password)' }", "`>` is missing"),
        (
            "{ template: '<hmac_sha1(password)>' }",
            "a key and a message",
        ),
        ("{ template: '<md5(unhex(password))>' }", "takes hex digits"),
        (
            "{ name: django, salt: { backend: s, template: '<password>' } }",
            "no variable `password`",
        ),
        (deep.as_str(), "nested 8 deep"),
    ] {
        let message = format(yaml).unwrap_err();
        assert!(message.contains(expected), "{yaml}: {message}");
    }
}

#[test]
fn a_hash_is_recognized_as_the_format_that_made_it() {
    for yaml in [
        "bcrypt",
        r#"{ name: bcrypt, variant: 2a, cost: 4, prefix: "{bcrypt}" }"#,
        "{ name: wordpress, cost: 5 }",
        r#"{ name: argon2, memory: 64, rounds: 3, prefix: "3|" }"#,
        "{ name: scrypt, cost: 4, parallelism: 2 }",
        "{ name: pbkdf2, digest: sha512, rounds: 10, length: 64 }",
        "{ name: passlib_pbkdf2, rounds: 10 }",
        "{ name: yescrypt, cost: 3 }",
        "sha512_crypt",
        "{ name: sha256_crypt, rounds: 1000 }",
        "md5_crypt",
        "apr1",
        "{ name: phpass, variant: H, cost: 8 }",
        "{ name: drupal7, cost: 7 }",
        "{ name: django, digest: sha1, rounds: 10 }",
        "{ name: django_scrypt, cost: 4 }",
        "{ name: werkzeug_scrypt, cost: 4, block_size: 2 }",
        "{ name: werkzeug_pbkdf2, rounds: 10 }",
        "mediawiki",
        "{ name: aspnet_v3, rounds: 10 }",
        "{ name: aspnet_v3_sha256, rounds: 10 }",
        "aspnet_v2",
        "smd5",
        "ssha",
        "ssha256",
        "ssha512",
        "nt",
        "md5",
        "sha512",
    ] {
        let hash = hash(yaml, "sesame").unwrap();
        let found = recognize_password_format([hash.as_str()]);
        assert_eq!(found.map(|it| it.yaml).as_deref(), Some(yaml), "{hash}");
    }
}

#[test]
fn recognition_takes_the_commonest_format_at_its_strongest() {
    let hex = "0".repeat(40);
    let hashes = [
        "pbkdf2_sha256$870000$salt$aGFzaA==",
        "pbkdf2_sha256$36000$salt$aGFzaA==",
        "pbkdf2_sha256$36000$pepper$aGFzaA==",
        "pbkdf2_sha256$99999999999$salt$aGFzaA==",
        "$P$9IQRaTwmfeRo7ud9Fh4E2PdI0S3r.L0",
        "!",
    ];
    let expected = recognize::RecognizedFormat {
        yaml: "{ name: django, rounds: 870000 }".to_owned(),
        is_certain: true,
        is_weak: false,
        count: 3,
    };
    let with_hex = hashes.into_iter().chain([hex.as_str(); 5]);
    assert_eq!(recognize_password_format(with_hex), Some(expected));

    let found = recognize_password_format([hex.as_str()]).unwrap();
    assert!(!found.is_certain && found.is_weak);
    assert_eq!(recognize_password_format(["", "*", "hunter2"]), None);
}
