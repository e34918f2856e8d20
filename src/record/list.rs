//! A list that is stored as one text: delimited, as JSON, as PHP serializes it, or as an SQL array.

use std::collections::HashSet;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value as Json;

use crate::text::{php, sql_array};

/// `array`, `json`, `json_keys`, `php`, `php_keys`, a delimiter such as `,`, or a sample such as `,a,b,`.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub enum ListFormat {
    Delimited(Delimiters),
    /// The text of a PostgreSQL array.
    Array,
    Json,
    JsonKeys,
    Php,
    PhpKeys,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Delimiters {
    before: String,
    between: String,
    after: String,
}

/// The items to take out of a list, and those to put at its end.
#[derive(Debug, Clone, Default)]
pub struct ListEdit {
    pub remove: Vec<String>,
    pub add: Vec<String>,
    /// New items are written as numbers, unless the list holds text already.
    pub has_numbers: bool,
}

#[derive(Debug, PartialEq)]
pub enum ListError {
    /// The stored text is not in the format.
    Malformed,
    /// The format could not give this item back.
    UnfitItem,
}

impl TryFrom<String> for ListFormat {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.as_str() {
            // As a sample, it would take an array's quotes for parts of its items.
"array" | "{a,b}" => Ok(Self::Array),
"json" => Ok(Self::Json),
            "json_keys" => Ok(Self::JsonKeys),
            "php" => Ok(Self::Php),
            "php_keys" => Ok(Self::PhpKeys),
            _ => Delimiters::parse(&text).map(Self::Delimited).ok_or(
                "expected `array`, `json`, `json_keys`, `php`, `php_keys`, a delimiter such as \",\", or a \
                 sample such as \",a,b,\"",
            ),
        }
    }
}

impl ListFormat {
    /// The distinct items. Text that is not in the format has none.
    pub fn items(&self, text: &str) -> Vec<String> {
        let mut items = match self {
            Self::Delimited(delimiters) => delimiters.split(text).map(str::to_owned).collect(),
            Self::Array => sql_array::parse_flat(text)
                .unwrap_or_default()
                .into_iter()
                .flatten()
                .collect(),
            Self::Json => {
                let values = parse_json_list(text).unwrap_or_default();
                values.iter().filter_map(json_item).collect()
            }
            Self::JsonKeys => {
                let entries = parse_json_map(text).unwrap_or_default().into_iter();
                let set = entries.filter(|(_, value)| is_json_true(value));
                set.map(|(key, _)| key).collect()
            }
            Self::Php => {
                let entries = parse_php(text).unwrap_or_default();
                entries.iter().filter_map(|(_, it)| it.text()).collect()
            }
            Self::PhpKeys => {
                let entries = parse_php(text).unwrap_or_default();
                let set = entries.iter().filter(|(_, value)| value.is_true());
                set.filter_map(|(key, _)| key.text()).collect::<Vec<_>>()
            }
        };
        let mut seen = HashSet::new();
        items.retain(|item| seen.insert(item.clone()));
        items
    }

    pub fn can_parse(&self, text: &str) -> bool {
        self.apply(text, &ListEdit::default()) != Err(ListError::Malformed)
    }

    /// The text after the edit. All that the edit does not name is kept.
    pub fn apply(&self, text: &str, edit: &ListEdit) -> Result<String, ListError> {
        let removed: HashSet<&str> = edit.remove.iter().map(String::as_str).collect();
        let mut listed: HashSet<String> = self.items(text).into_iter().collect();
        listed.retain(|item| !removed.contains(item.as_str()));
        let added: Vec<&str> = edit
            .add
            .iter()
            .filter(|item| listed.insert((*item).clone()))
            .map(String::as_str)
            .collect();

        // A key that is there but false gives way to the new one.
        let dropped: HashSet<&str> = removed.into_iter().chain(added.iter().copied()).collect();
        let stays = |item: Option<String>| item.is_none_or(|item| !dropped.contains(item.as_str()));
        match self {
            Self::Delimited(delimiters) => {
                let kept = delimiters.split(text).filter(|it| !dropped.contains(it));
                delimiters.join(kept.chain(added).collect())
            }
            Self::Array => {
                let mut items = parse_array(text)?;
                items.retain(|item| stays(item.clone()));
                items.extend(added.into_iter().map(|item| Some(item.to_owned())));
                Ok(sql_array::print(&items))
            }
            Self::Json => {
                let mut values = parse_json_list(text)?;
                let as_number = edit.has_numbers && !values.iter().any(Json::is_string);
                values.retain(|value| stays(json_item(value)));
                values.extend(added.iter().map(|item| match item.parse::<i64>() {
                    Ok(number) if as_number => Json::from(number),
                    _ => Json::from(*item),
                }));
                Ok(Json::Array(values).to_string())
            }
            Self::JsonKeys => {
                let mut entries = parse_json_map(text)?;
                entries.retain(|key, _| !dropped.contains(key.as_str()));
                entries.extend(
                    added
                        .iter()
                        .map(|item| ((*item).to_owned(), Json::Bool(true))),
                );
                Ok(Json::Object(entries).to_string())
            }
            Self::Php => {
                let mut entries = parse_php(text)?;
                let as_number = edit.has_numbers && !entries.iter().any(|(_, it)| it.is_string());
                entries.retain(|(_, value)| stays(value.text()));
                for item in added {
                    let value = match item.parse() {
                        Ok(number) if as_number => php::Value::integer(number),
                        _ => php::Value::string(item),
                    };
                    entries.push((php::Value::integer(0), value));
                }
                let numbered = entries.iter_mut().filter(|(key, _)| !key.is_string());
                for (index, (key, _)) in (0..).zip(numbered) {
                    *key = php::Value::integer(index);
                }
                Ok(php::serialize_array(&entries))
            }
            Self::PhpKeys => {
                let mut entries = parse_php(text)?;
                entries.retain(|(key, _)| stays(key.text()));
                let new = added.into_iter().map(php::Value::key);
                entries.extend(new.map(|key| (key, php::Value::boolean(true))));
                Ok(php::serialize_array(&entries))
            }
        }
    }
}

impl Delimiters {
    fn parse(text: &str) -> Option<Self> {
        let (before, between, after) = match text.split_once('a') {
            Some((before, rest)) => {
                let (between, after) = rest.split_once('b')?;
                (before, between, after)
            }
            None => ("", text, ""),
        };
        let has_letter = [before, between, after]
            .concat()
            .contains(char::is_alphanumeric);
        (!has_letter && !between.is_empty()).then(|| Self {
            before: before.to_owned(),
            between: between.to_owned(),
            after: after.to_owned(),
        })
    }

    fn split<'a>(&'a self, text: &'a str) -> impl Iterator<Item = &'a str> {
        let text = text.trim();
        let text = text.strip_prefix(self.before.trim()).unwrap_or(text);
        let text = text.strip_suffix(self.after.trim()).unwrap_or(text);
        let delimiter = match self.between.trim() {
            "" => &self.between,
            visible => visible,
        };
        let items = text.split(delimiter).map(str::trim);
        items.filter(|item| !item.is_empty())
    }

    fn join(&self, items: Vec<&str>) -> Result<String, ListError> {
        if items.is_empty() {
            return Ok(String::new());
        }
        let text = [&*self.before, &items.join(&self.between), &self.after].concat();
        // An item with the delimiter in it would read as two, and could name another group.
        if !self.split(&text).eq(items) {
            return Err(ListError::UnfitItem);
        }
        Ok(text)
    }
}

fn parse_array(text: &str) -> Result<Vec<Option<String>>, ListError> {
    if text.is_empty() {
        return Ok(Vec::new());
    }
    sql_array::parse(text).ok_or(ListError::Malformed)
}

fn parse_json(text: &str) -> Result<Json, ListError> {
    if text.trim().is_empty() {
        return Ok(Json::Null);
    }
    serde_json::from_str(text).map_err(|_| ListError::Malformed)
}

fn parse_json_list(text: &str) -> Result<Vec<Json>, ListError> {
    match parse_json(text)? {
        Json::Null => Ok(Vec::new()),
        Json::Array(values) => Ok(values),
        _ => Err(ListError::Malformed),
    }
}

fn parse_json_map(text: &str) -> Result<serde_json::Map<String, Json>, ListError> {
    match parse_json(text)? {
        Json::Object(entries) => Ok(entries),
        Json::Null => Ok(serde_json::Map::new()),
        // PHP writes an empty map as a list.
        Json::Array(values) if values.is_empty() => Ok(serde_json::Map::new()),
        _ => Err(ListError::Malformed),
    }
}

fn json_item(value: &Json) -> Option<String> {
    match value {
        Json::String(text) => Some(text.clone()),
        Json::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

fn is_json_true(value: &Json) -> bool {
    !matches!(value, Json::Null | Json::Bool(false)) && *value != 0
}

fn parse_php(text: &str) -> Result<Vec<(php::Value, php::Value)>, ListError> {
    if text.is_empty() || text == "N;" {
        return Ok(Vec::new());
    }
    php::parse_array(text).ok_or(ListError::Malformed)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn format(name: &str) -> ListFormat {
        ListFormat::try_from(name.to_owned()).unwrap()
    }

    fn edit(remove: &str, add: &str) -> ListEdit {
        ListEdit {
            remove: vec![remove.to_owned()],
            add: vec![add.to_owned()],
            has_numbers: true,
        }
    }

    #[test]
    fn an_edit_keeps_what_it_does_not_name() {
        for (name, before, after) in [
            (",", "1, 11,x,1", "11,x,2"),
            (", ", "1,11", "11, 2"),
            (" ", " 1  11", "11 2"),
            (",a,b,", ",1,11,", ",11,2,"),
            ("[a][b]", "", "[2]"),
            (
                "array",
                r#"{1,NULL,"a, \"b\"","NULL"}"#,
                r#"{NULL,"a, \"b\"","NULL","2"}"#,
            ),
            ("array", "[0:1]={1,x}", r#"{"x","2"}"#),
            ("json", "[1, 11, {}]", "[11,{},2]"),
            ("json", r#"["1"]"#, r#"["2"]"#),
            (
                "json_keys",
                r#"{"1":true,"2":false,"x":0}"#,
                r#"{"x":0,"2":true}"#,
            ),
            ("json_keys", "[]", r#"{"2":true}"#),
            ("php", "a:2:{i:0;i:1;i:1;i:0;}", "a:2:{i:0;i:0;i:1;i:2;}"),
            (
                "php",
                r#"a:1:{i:4;s:2:"é";}"#,
                r#"a:2:{i:0;s:2:"é";i:1;s:1:"2";}"#,
            ),
            (
                "php_keys",
                r#"a:2:{i:1;b:1;s:2:"};";a:1:{i:0;N;}}"#,
                r#"a:2:{s:2:"};";a:1:{i:0;N;}i:2;b:1;}"#,
            ),
        ] {
            let edited = format(name).apply(before, &edit("1", "2"));
            assert_eq!(edited.as_deref(), Ok(after), "{name}");
            let items = format(name).items(after);
            assert!(items.contains(&"2".into()) && !items.contains(&"1".into()));
        }
    }

    #[test]
    fn text_in_another_format_is_not_overwritten() {
        for (name, text) in [
            ("array", "{\"1}"),
            ("json", "1,2"),
            ("json_keys", "[1]"),
            ("php", "a:2:{i:0;i:1;}"),
            ("php", "a:1:{i:0;s:1:\"é\";}"),
            ("php_keys", "a:99999999999999999999:{"),
            ("php_keys", &"a:1:{i:0;".repeat(100_000)),
        ] {
            assert!(format(name).items(text).is_empty());
            assert_eq!(
                format(name).apply(text, &edit("1", "2")),
                Err(ListError::Malformed)
            );
        }
    }

    #[test]
    fn an_array_of_two_dimensions_is_read_but_not_changed() {
        let text = r#"{{1,"}"},{2,NULL}}"#;
        assert_eq!(format("array").items(text), ["1", "}", "2"]);
        assert_eq!(
            format("array").apply(text, &edit("1", "3")),
            Err(ListError::Malformed)
        );
    }

    #[test]
    fn an_item_cannot_hold_the_delimiter() {
        for item in ["guest,admin", " admin", ""] {
            assert_eq!(
                format(",").apply("x", &edit("", item)),
                Err(ListError::UnfitItem)
            );
        }
    }

    proptest::proptest! {
        #[test]
        fn any_text_is_parsed_or_refused_and_an_added_item_reads_back(
            text in r#"(a:[0-2]:\{|[si]:[0-2]:?|[\[\]{}",;\\ é1N=]){0,12}"#,
            item in r#"[\[\]{}",;:\\ é1a]{1,4}"#,
        ) {
            for name in [",", ",a,b,", "[a][b]", "array", "json", "json_keys", "php", "php_keys"] {
                let edit = ListEdit { add: vec![item.clone()], ..ListEdit::default() };
                let Ok(edited) = format(name).apply(&text, &edit) else {
                    continue;
                };
                let mut expected = format(name).items(&text);
                if !expected.contains(&item) {
                    expected.push(item.clone());
                }
                proptest::prop_assert_eq!(format(name).items(&edited), expected, "{}", name);
            }
        }
    }

    #[test]
    fn a_misspelt_name_is_no_delimiter() {
        for name in ["jsno", "tab", ""] {
            assert!(ListFormat::try_from(name.to_owned()).is_err(), "{name}");
        }
    }
}
