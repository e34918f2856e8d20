//! The cookies of one session with an API.
//!
//! Calls never leave the API's origin, so `Domain` and `Secure` are ignored. `Path` only chooses
//! between cookies of the same name.

use indexmap::IndexMap;
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use reqwest::header::{HeaderMap, SET_COOKIE};

/// Beyond this many, the cookie that was set longest ago is dropped.
const MAX_COOKIES: usize = 100;

/// The values by name and path, in the order in which they were set.
#[derive(Default)]
pub struct CookieJar(Mutex<IndexMap<(String, String), String>>);

impl CookieJar {
    /// Sets, replaces and deletes cookies as a response says.
    pub fn update(&self, headers: &HeaderMap) {
        let mut cookies = self.0.lock();
        for header in headers.get_all(SET_COOKIE) {
            let Some(cookie) = header.to_str().ok().and_then(SetCookie::parse) else {
                continue;
            };
            let key = (cookie.name.to_owned(), cookie.path.to_owned());
            cookies.shift_remove(&key);
            if !cookie.is_deletion {
                cookies.insert(key, cookie.value.to_owned());
            }
            if cookies.len() > MAX_COOKIES {
                cookies.shift_remove_index(0);
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
    }

    /// The value that was set last under this name, without quotes or percent-encoding.
    pub fn get(&self, name: &str) -> Option<String> {
        let cookies = self.0.lock();
        let (_, value) = cookies.iter().rfind(|((other, _), _)| other == name)?;
        let decoded = percent_decode_str(value.trim_matches('"')).decode_utf8_lossy();
        Some(decoded.into_owned())
    }

    pub fn values(&self) -> Vec<String> {
        self.0.lock().values().cloned().collect()
    }

    /// The value of `Cookie` for a request to this path.
    pub fn header(&self, request_path: &str) -> Option<String> {
        let cookies = self.0.lock();
        let mut chosen: IndexMap<&str, (Option<usize>, &str)> = IndexMap::new();
        for ((name, path), value) in cookies.iter() {
            let fit = request_path.starts_with(path).then_some(path.len());
            let best = chosen.entry(name).or_insert((fit, value));
            if fit >= best.0 {
                *best = (fit, value);
            }
        }

        let pairs: Vec<String> = chosen
            .iter()
            .map(|(name, (_, value))| format!("{name}={value}"))
            .collect();
        (!pairs.is_empty()).then(|| pairs.join("; "))
    }
}

struct SetCookie<'a> {
    name: &'a str,
    value: &'a str,
    path: &'a str,
    is_deletion: bool,
}

impl<'a> SetCookie<'a> {
    fn parse(header: &'a str) -> Option<Self> {
        let mut parts = header.split(';');
        let (name, value) = parts.next()?.split_once('=')?;
        let attribute = |wanted: &str| {
            let mut attributes = parts.clone().filter_map(|part| part.split_once('='));
            let found = attributes.find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted));
            found.map(|(_, value)| value.trim())
        };

        // RFC 6265 §5.3: `Max-Age` takes precedence.
        let is_deletion = match attribute("max-age").map(str::parse::<i64>) {
            Some(Ok(seconds)) => seconds <= 0,
            _ => attribute("expires").is_some_and(is_past),
        };
        Some(Self {
            name: name.trim(),
            value: value.trim(),
            path: attribute("path").unwrap_or("/"),
            is_deletion,
        })
    }
}

fn is_past(date: &str) -> bool {
    // Many servers write `01-Jan-1970`.
    let date = date.replace('-', " ");
    let parser = DateTimeParser::new().relaxed_weekday(true);
    let time = parser.parse_timestamp(date);
    time.is_ok_and(|time| time < Timestamp::now())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cookies_are_replaced_deleted_and_chosen_by_path() {
        let jar = CookieJar::default();
        for cookie in [
            "a=1",
            "b=1",
            "c=1",
            "s=api; Path=/api",
            "s=sso; Path=/sso",
            "a=2; Expires=Fri, 01 Jan 2100 00:00:00 GMT",
            "b=deleted; Max-Age=0",
            "c=; expires=Thu, 01-Jan-1970 00:00:01 GMT",
            "malformed",
        ] {
            jar.update(&HeaderMap::from_iter([(
                SET_COOKIE,
                cookie.parse().unwrap(),
            )]));
        }
        assert_eq!(jar.header("/api/users").unwrap(), "s=api; a=2");
        assert_eq!(jar.header("/other").unwrap(), "s=sso; a=2");
    }
}
