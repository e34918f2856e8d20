//! Checks the options after the `?` of a database URL.
//!
//! sqlx ignores an option that it does not know. That is an error here if the connection would
//! then be less protected than the option asks. Any other is a warning, since URLs are often copied
//! from programs that have options of their own.

use url::Url;

use crate::text::did_you_mean;

/// How one driver's URLs are spelled.
struct Vocabulary {
    /// With the spelling to advise first, as in the next field.
    mode_keys: &'static [&'static str],
    ca_keys: &'static [&'static str],
    other_keys: &'static [&'static str],
    /// The values of the mode that ask for `Encrypted`, `VerifyCa` and `VerifyName`.
    modes: [&'static str; 3],
    /// The environment variables that stand in for the mode and for the CA.
    variables: Option<[&'static str; 2]>,
}

const POSTGRES: Vocabulary = Vocabulary {
    mode_keys: &["sslmode", "ssl-mode"],
    ca_keys: &["sslrootcert", "ssl-root-cert", "ssl-ca"],
    other_keys: &[
        "application_name",
        "dbname",
        "host",
        "hostaddr",
        "options",
        "password",
        "port",
        "user",
    ],
    modes: ["require", "verify-ca", "verify-full"],
    variables: Some(["PGSSLMODE", "PGSSLROOTCERT"]),
};

const MYSQL: Vocabulary = Vocabulary {
    mode_keys: &["ssl-mode", "sslmode"],
    ca_keys: &["ssl-ca", "sslca"],
    other_keys: &[
        "charset",
        "collation",
        "socket",
        "time-zone",
        "timezone",
        "tls-sni-servername",
    ],
    modes: ["required", "verify_ca", "verify_identity"],
    variables: None,
};

const COMMON_KEYS: [&str; 5] = [
    "sslcert",
    "ssl-cert",
    "sslkey",
    "ssl-key",
    "statement-cache-capacity",
];

/// A key that has one of these in it is about TLS.
const TLS_WORDS: [&str; 5] = ["ssl", "tls", "cert", "verify", "encrypt"];

/// Unless it has one of these too, which say nothing about whom to trust.
const TUNING_WORDS: [&str; 9] = [
    "cipher",
    "compression",
    "crl",
    "negotiation",
    "password",
    "protocol",
    "sni",
    "version",
    "gss",
];

/// Values that ask for no more than the default, which is TLS if the server offers it.
const LAX_VALUES: [&str; 10] = [
    "",
    "0",
    "allow",
    "disable",
    "disabled",
    "false",
    "no",
    "off",
    "prefer",
    "preferred",
];

/// Values that ask for TLS, and for no check of the certificate.
const ENCRYPTING_VALUES: [&str; 7] = [
    "accept_invalid_certs",
    "no-verify",
    "require",
    "required",
    "skip-verify",
    "trust",
    "yes",
];

/// What a connection is sure to have, weakest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Protection {
    None,
    Encrypted,
    VerifyCa,
    VerifyName,
}

/// What a URL's options come to.
#[derive(Debug)]
pub(super) struct UrlOptions {
    /// It may be more than the URL's mode, since naming a CA asks for it to be used.
    pub protection: Protection,
    /// The CA is given as libpq's `system`, which is no file.
    pub has_system_ca: bool,
    pub warnings: Vec<String>,
}

/// Returns the warnings about a URL's options, or why it cannot be used. Neither quotes a value.
pub fn check_url(url: &str) -> Result<Vec<String>, String> {
    Ok(UrlOptions::parse(url)?.warnings)
}

impl UrlOptions {
    /// A URL that does not parse passes, because the driver says what is wrong with it.
    pub fn parse(url: &str) -> Result<Self, String> {
        let (vocabulary, pairs) = match Url::parse(url) {
            Ok(url) if url.scheme().starts_with("postgres") => (&POSTGRES, pairs_of(&url)),
            Ok(url) if ["mysql", "mariadb"].contains(&url.scheme()) => (&MYSQL, pairs_of(&url)),
            _ => (&MYSQL, Vec::new()),
        };

        let mut options = Self::from_known_keys(vocabulary, &pairs);
        for (key, value) in pairs.iter().filter(|(key, _)| !vocabulary.has(key)) {
            let problem = vocabulary.describe_unknown(key);
            if vocabulary.protection_asked_by(key, value) > options.protection {
                return Err(format!(
                    "{problem} Without it the connection would be less protected than it asks; {}",
                    vocabulary.advice()
                ));
            }
            options.warnings.push(format!("{problem} It is ignored"));
        }

        let asks_for_more = |(key, value): (&str, &str)| {
            vocabulary.protection_asked_by(key, value) > options.protection
        };
        let mut misplaced = pairs
            .iter()
            .flat_map(|(key, value)| misplaced_options(key, value));
        if misplaced.any(asks_for_more) {
            return Err(
                "the database URL has a TLS option that is not read; write options as `?a=1&b=2`"
                    .to_owned(),
            );
        }
        let modes = pairs
            .iter()
            .filter(|(key, _)| vocabulary.mode_keys.contains(&key.as_str()));
        if modes.count() > 1 {
            options.warnings.push(
                "the database URL has several TLS modes, of which the last counts".to_owned(),
            );
        }
        Ok(options)
    }

    fn from_known_keys(vocabulary: &Vocabulary, pairs: &[(String, String)]) -> Self {
        let last_of = |keys: &[&str]| {
            let pair = pairs.iter().rfind(|(key, _)| keys.contains(&key.as_str()));
            pair.map(|(_, value)| value.clone())
        };
        let [mode_variable, ca_variable] = vocabulary
            .variables
            .map_or([None, None], |names| names.map(|it| std::env::var(it).ok()));
        let mode = last_of(vocabulary.mode_keys).or(mode_variable);
        let ca_in_url = last_of(vocabulary.ca_keys).filter(|ca| !ca.is_empty());
        let ca = ca_in_url
            .clone()
            .or(ca_variable)
            .filter(|ca| !ca.is_empty());
        let has_system_ca = ca.as_deref() == Some("system");

        let with_ca = if has_system_ca {
            Protection::VerifyName
        } else {
            Protection::VerifyCa
        };
        let protection = match mode.map(|mode| vocabulary.protection_of(&mode)) {
            None if ca_in_url.is_some() => with_ca,
            Some(Protection::Encrypted) if ca.is_some() => with_ca,
            protection => protection.unwrap_or(Protection::None),
        };

        let doubt = match protection {
            Protection::None if ca_in_url.is_some() => {
                Some("names a CA, which its TLS mode does not use")
            }
            Protection::VerifyCa => Some(
                "does not have the server's name checked, and the host's own CAs are trusted too, \
                 so any publicly issued certificate passes",
            ),
            _ => None,
        };
        let warning = doubt.map(|it| format!("the database URL {it}; {}", vocabulary.advice()));
        Self {
            protection,
            has_system_ca,
            warnings: Vec::from_iter(warning),
        }
    }
}

/// The options within one, as in `a=1?sslmode=require`, `a=1;sslmode=require` or `sslmode:require`.
fn misplaced_options<'a>(key: &'a str, value: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
    let in_value = value
        .split(['?', ';'])
        .skip(1)
        .filter(move |_| key != "password");
    in_value
        .chain([key])
        .filter_map(|option| option.split_once(['=', ':']))
}

impl Vocabulary {
    fn keys(&self) -> impl Iterator<Item = &'static str> {
        let own = [self.mode_keys, self.ca_keys, self.other_keys].concat();
        own.into_iter().chain(COMMON_KEYS)
    }

    fn has(&self, key: &str) -> bool {
        let is_server_option = self.other_keys.contains(&"options") && key.starts_with("options[");
        is_server_option || self.keys().any(|known| known == key)
    }

    fn protection_of(&self, mode: &str) -> Protection {
        match self
            .modes
            .iter()
            .position(|it| it.eq_ignore_ascii_case(mode))
        {
            Some(0) => Protection::Encrypted,
            Some(1) => Protection::VerifyCa,
            Some(_) => Protection::VerifyName,
            None => Protection::None,
        }
    }

    /// What an unknown option seems to ask for.
    fn protection_asked_by(&self, key: &str, value: &str) -> Protection {
        let key = key.to_ascii_lowercase().replace(['-', '_'], "");
        let value = value.to_ascii_lowercase();
        let has_any = |words: &[&str]| words.iter().any(|word| key.contains(word));
        let is_like = |known: &str| strsim::damerau_levenshtein(&key, known) <= 2;

        let is_about_tls = has_any(&TLS_WORDS)
            || is_like("sslmode")
            || is_like("sslca")
            || ["ca", "cafile", "capath"].contains(&key.as_str())
            || value.starts_with("verify");
        // JDBC's `trustServerCertificate` turns a check off.
        let is_lax = LAX_VALUES.contains(&value.as_str()) || key == "trustservercertificate";
        if !is_about_tls || is_lax || has_any(&TUNING_WORDS) {
            return Protection::None;
        }

        let is_switch = ["1", "on", "true"].contains(&value.as_str()) && !has_any(&["verify"]);
        if is_switch || ENCRYPTING_VALUES.contains(&value.as_str()) {
            Protection::Encrypted
        } else if value.replace('_', "-") == "verify-ca" {
            Protection::VerifyCa
        } else {
            Protection::VerifyName
        }
    }

    fn describe_unknown(&self, key: &str) -> String {
        // What follows an unencoded `?` in a password looks like an option.
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if !key.chars().all(is_plain) {
            return "the database URL has an option that is not known.".to_owned();
        }
        let suggestion = did_you_mean(key, self.keys());
        let end = if suggestion.is_empty() { "." } else { "" };
        format!("the database URL has the option `{key}`, which is not known{suggestion}{end}")
    }

    fn advice(&self) -> String {
        let [mode, ca] = [self.mode_keys, self.ca_keys].map(|keys| keys.first().unwrap_or(&""));
        let [.., strongest] = self.modes;
        format!("write `{mode}={strongest}`, and `{ca}=PATH` for a private CA")
    }
}

fn pairs_of(url: &Url) -> Vec<(String, String)> {
    url.query_pairs().into_owned().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_option_is_an_error_only_if_protection_is_lost() {
        let errors = [
            "postgres://h/d?sslMode=verify-full",
            "postgres://h/d?ssl_mode=require",
            "postgres://h/d?slmode=require",
            "postgres://h/d?ssl=true",
            "postgres://h/d?sslmode=require&sslrootcrt=/ca.pem",
            "postgres://h/d?sslmode=verify-ca&ssl_root_cert=/ca.pem",
            "mysql://h/d?sslrootcert=/ca.pem",
            "mysql://h/d?ssl-mode=required&verifyServerCertificate=true",
            "mariadb://h/d?useSSL=true",
        ];
        for url in errors {
            assert!(UrlOptions::parse(url).is_err(), "{url}");
        }

        let warned = [
            "postgres://h/d?connect_timeout=5",
            "postgres://h/d?sslmode=require&channel_binding=require",
            "postgres://h/d?sslmode=require&ssl=true",
            "postgres://h/d?sslcompression=1",
            "postgres://h/d?sslmode=require&sslmode=disable",
            "postgres://h/d?gssencmode=disable",
            "postgres://h/d?sslmode=verify-full&sslRootCert=/ca.pem",
            "postgres://h/d?sslmode=verify-ca",
            "postgres://h/d?sslmode=disable&sslrootcert=/ca.pem",
            "mysql://h/d?useSSL=false",
            "mysql://h/d?parseTime=true",
        ];
        for url in warned {
            assert_eq!(UrlOptions::parse(url).unwrap().warnings.len(), 1, "{url}");
        }

        let clean = [
            "postgres://h/d?sslmode=verify-full&sslrootcert=/ca.pem&options[search_path]=app",
            "mysql://h/d?ssl-mode=VERIFY_IDENTITY&ssl-ca=/ca.pem&charset=utf8mb4",
            "sqlite://state.db?mode=rwc",
        ];
        for url in clean {
            assert!(UrlOptions::parse(url).unwrap().warnings.is_empty(), "{url}");
        }
    }

    #[test]
    fn a_tls_option_behind_a_wrong_separator_is_an_error() {
        for options in [
            "user=x?sslmode=require",
            "user=x;sslmode=require",
            "sslmode:require",
        ] {
            assert!(
                check_url(&format!("postgres://h/d?{options}")).is_err(),
                "{options}"
            );
        }
        assert_eq!(check_url("postgres://h/d?password=x;ssl=1"), Ok(Vec::new()));
    }

    #[test]
    fn the_rest_of_a_password_is_not_quoted() {
        let warnings = check_url("postgres://user:12?hunter2@host/db").unwrap();
        assert_eq!(warnings.len(), 1);
        assert!(!warnings[0].contains("hunter2"));
    }
}
