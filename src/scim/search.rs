//! Parses a query from a URL's parameters or from a SearchRequest message (RFC 7644 §3.4.2 and
//! §3.4.3, RFC 9865).

use std::num::IntErrorKind;

use serde_json::Map;

use super::ErrorKind::{InvalidCount, InvalidFilter, InvalidSyntax, InvalidValue};
use super::filter::Syntax;
use super::projection::Selection;
use super::{Error, ErrorKind, Json};

/// A query whose attribute names have not been checked against a schema yet.
#[derive(Debug, Clone, Default)]
pub struct Search {
    pub filter: Option<Syntax>,
    pub sort_by: Option<String>,
    pub descending: bool,
    /// The number of results to skip: `startIndex` minus one.
    pub offset: Option<usize>,
    /// The cursor for cursor-based paging. It is empty for the first page.
    pub cursor: Option<String>,
    pub count: Option<usize>,
    pub selection: Selection,
    /// Whether the query came in a URL, which may end up in logs.
    pub in_url: bool,
}

impl Search {
    /// Parses a URL's parameters. Unknown ones are ignored, because Entra appends
    /// `aadOptscim062020`.
    pub fn from_parameters<N: AsRef<str>, V: AsRef<str>>(
        parameters: impl Iterator<Item = (N, V)>,
    ) -> Result<Self, Error> {
        let parameters: Vec<_> = parameters.collect();
        let mut search = Self::parse(&parameters)?;
        search.in_url = true;
        Ok(search)
    }

    /// Parses a SearchRequest message, by converting its members to the equivalent URL parameters.
    pub fn from_message(body: &Map<String, Json>) -> Result<Self, Error> {
        let mut parameters = Vec::new();
        for (name, json) in body {
            let Some(parameter) = Parameter::from_name(name) else {
                continue;
            };
            let values = match json {
                Json::Array(items) if parameter.is_list() => items.as_slice(),
                single => std::slice::from_ref(single),
            };

            for value in values {
                match value {
                    Json::Null => {}
                    Json::String(text) => parameters.push((name, text.clone())),
                    Json::Number(number) => parameters.push((name, number.to_string())),
                    Json::Bool(_) | Json::Array(_) | Json::Object(_) => {
                        let detail = format!("`{name}` has the wrong type.");
                        return Err(InvalidSyntax.with_detail(detail));
                    }
                }
            }
        }
        Self::parse(&parameters)
    }

    fn parse(parameters: &[(impl AsRef<str>, impl AsRef<str>)]) -> Result<Self, Error> {
        let has_cursor = parameters
            .iter()
            .any(|(name, _)| Parameter::from_name(name.as_ref()) == Some(Parameter::Cursor));

        let mut search = Self::default();
        for (name, value) in parameters {
            let Some(parameter) = Parameter::from_name(name.as_ref()) else {
                continue;
            };
            if let Err(mut error) = search.set(parameter, name.as_ref(), value.as_ref()) {
                // RFC 9865 defines its own error type for a bad `count`.
                if has_cursor && parameter == Parameter::Count {
                    error.kind = InvalidCount;
                }
                return Err(error);
            }
        }

        if has_cursor && search.offset.is_some_and(|offset| offset > 0) {
            return Err(InvalidValue.with_detail("Use either `cursor` or `startIndex`."));
        }
        Ok(search)
    }

    /// Sets one parameter. `name` is the client's spelling of it, for error messages.
    fn set(&mut self, parameter: Parameter, name: &str, value: &str) -> Result<(), Error> {
        match parameter {
            Parameter::Filter if self.filter.is_some() => {
                return Err(InvalidFilter.with_detail("`filter` is given twice."));
            }
            // An empty filter is an error rather than "no filter". Otherwise a client that looks
            // for one account would get all of them, and take the first as its match.
            Parameter::Filter => self.filter = Some(Syntax::parse(value)?),
            Parameter::Cursor => self.cursor = Some(value.to_owned()),
            // Any other parameter is ignored when it is empty.
            _ if value.is_empty() => {}
            Parameter::SortBy => self.sort_by = Some(value.trim().to_owned()),
            Parameter::SortOrder => self.descending = is_descending(value)?,
            Parameter::StartIndex => {
                let start_index = parse_clamped(name, value)?;
                self.offset = Some(start_index.saturating_sub(1));
            }
            Parameter::Count => self.count = Some(parse_clamped(name, value)?),
            Parameter::Attributes => self.selection.attributes.extend(Selection::split(value)),
            Parameter::ExcludedAttributes => {
                self.selection.excluded.extend(Selection::split(value));
            }
        }
        Ok(())
    }

    /// Returns the kind of error for a filter on a secret attribute (RFC 7644 §7.5.2).
    pub fn secret_filter_error_kind(&self) -> ErrorKind {
        if self.in_url {
            ErrorKind::Sensitive
        } else {
            InvalidFilter
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Parameter {
    Filter,
    SortBy,
    SortOrder,
    StartIndex,
    Count,
    Cursor,
    Attributes,
    ExcludedAttributes,
}

impl Parameter {
    const NAMES: [(&'static str, Self); 8] = [
        ("filter", Self::Filter),
        ("sortBy", Self::SortBy),
        ("sortOrder", Self::SortOrder),
        ("startIndex", Self::StartIndex),
        ("count", Self::Count),
        ("cursor", Self::Cursor),
        ("attributes", Self::Attributes),
        ("excludedAttributes", Self::ExcludedAttributes),
    ];

    fn from_name(name: &str) -> Option<Self> {
        Self::NAMES
            .into_iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, parameter)| parameter)
    }

    fn is_list(self) -> bool {
        matches!(self, Self::Attributes | Self::ExcludedAttributes)
    }
}

fn is_descending(sort_order: &str) -> Result<bool, Error> {
    if sort_order.eq_ignore_ascii_case("ascending") {
        Ok(false)
    } else if sort_order.eq_ignore_ascii_case("descending") {
        Ok(true)
    } else {
        Err(InvalidValue.with_detail("`sortOrder` must be ascending or descending."))
    }
}

/// Parses an integer and clamps it to `0..=i32::MAX`.
///
/// RFC 7644 §3.4.2.4: a value that is too low means the lowest allowed one, rather than an error.
fn parse_clamped(name: &str, value: &str) -> Result<usize, Error> {
    let number = match value.trim().parse::<i32>() {
        Ok(number) => number,
        Err(error) if *error.kind() == IntErrorKind::PosOverflow => i32::MAX,
        Err(error) if *error.kind() == IntErrorKind::NegOverflow => 0,
        Err(_) => return Err(InvalidValue.with_detail(format!("`{name}` must be a whole number."))),
    };
    Ok(usize::try_from(number).unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::scim::testing::{assert_outcome, body, rows};

    /// Returns the fields of the search that are set, as JSON.
    fn summary(search: Search) -> Json {
        let mut summary = json!({
            "filter": search.filter.map(|filter| filter.to_string()),
            "sortBy": search.sort_by,
            "descending": search.descending,
            "offset": search.offset,
            "count": search.count,
            "cursor": search.cursor,
            "only": search.selection.attributes,
            "without": search.selection.excluded,
        });
        let unset = [json!(null), json!(false), json!([])];
        let fields = summary.as_object_mut().unwrap();
        fields.retain(|_, value| !unset.contains(value));
        summary
    }

    #[test]
    fn reads_the_parameters_of_a_url() {
        let table = "
            aadOptscim062020&FILTER=id+pr&startindex=3&count=100 => {'filter':'id pr','offset':2,'count':100};
            startIndex=-5&count=-1 => {'offset':0,'count':0};
            count=99999999999999999999 => {'count':2147483647};
            count=&sortBy=&attributes= => {};
            sortBy=title&sortOrder=Descending => {'sortBy':'title','descending':true};
            attributes=a,+b&attributes=c&excludedAttributes=d => {'only':['a','b','c'],'without':['d']};
            cursor&startIndex=1 => {'cursor':'','offset':0};
            cursor=a&startIndex=2 => invalidValue;
            count=ten => invalidValue: `count` must be a whole number;
            count=ten&cursor => invalidCount;
            sortOrder=up => invalidValue;
            filter= => invalidFilter;
            filter=id+pr&filter=id+pr => invalidFilter;";
        for (query, expected) in rows(table) {
            assert_outcome(
                Search::from_parameters(form_urlencoded::parse(query.as_bytes())).map(summary),
                expected,
                query,
            );
        }
    }

    #[test]
    fn reads_a_search_request() {
        let table = "
            {'schemas':['x'],'filter':'id pr','attributes':['a','b'],'count':5,'startIndex':'2','sortBy':null}
                => {'filter':'id pr','only':['a','b'],'count':5,'offset':1};
            {'filter':['id pr']} => invalidSyntax;
            {'filter':false} => invalidSyntax;
            {'count':1.5} => invalidValue;";
        for (sent, expected) in rows(table) {
            assert_outcome(
                Search::from_message(&body(sent)).map(summary),
                expected,
                sent,
            );
        }
    }
}
