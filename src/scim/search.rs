//! A query, from a URL's parameters or a SearchRequest (RFC 7644 §3.4.2 and §3.4.3, RFC 9865).

use serde_json::Map;

use super::ErrorKind::{InvalidCount, InvalidFilter, InvalidSyntax, InvalidValue};
use super::filter::Syntax;
use super::projection::Selection;
use super::{Error, ErrorKind, Json};

#[derive(Debug, Clone, Default)]
pub struct Search {
    pub filter: Option<Syntax>,
    pub sort_by: Option<String>,
    pub descending: bool,
    /// Counted from 0.
    pub offset: Option<usize>,
    /// Empty for the first page of a listing by cursor.
    pub cursor: Option<String>,
    pub count: Option<usize>,
    pub selection: Selection,
    /// The filter travelled in a URL, where logs can see it.
    pub in_url: bool,
}

impl Search {
    /// Unknown parameters are ignored: Entra appends `aadOptscim062020`.
    pub fn from_parameters<N: AsRef<str>, V: AsRef<str>>(
        parameters: impl Iterator<Item = (N, V)>,
    ) -> Result<Self, Error> {
        Self::read(&parameters.collect::<Vec<_>>()).map(|search| Self {
            in_url: true,
            ..search
        })
    }

    pub fn from_message(body: &Map<String, Json>) -> Result<Self, Error> {
        let mut parameters = Vec::new();
        for (name, value) in body {
            let is_list = ["attributes", "excludedAttributes"]
                .iter()
                .any(|list| list.eq_ignore_ascii_case(name));
            let values = value
                .as_array()
                .filter(|_| is_list)
                .map_or(std::slice::from_ref(value), Vec::as_slice);
            for value in values {
                match value {
                    Json::Null => {}
                    Json::String(text) => parameters.push((name, text.clone())),
                    Json::Number(number) => parameters.push((name, number.to_string())),
                    _ if Parameter::named(name).is_some() => {
                        return Err(
                            InvalidSyntax.with_detail(format!("`{name}` has the wrong type."))
                        );
                    }
                    _ => {}
                }
            }
        }
        Self::read(&parameters)
    }

    fn read(parameters: &[(impl AsRef<str>, impl AsRef<str>)]) -> Result<Self, Error> {
        let by_cursor = parameters
            .iter()
            .any(|(name, _)| Parameter::named(name.as_ref()) == Some(Parameter::Cursor));
        let mut search = Self::default();
        for (name, value) in parameters {
            search.set(name.as_ref(), value.as_ref()).map_err(|error| {
                match Parameter::named(name.as_ref()) {
                    // RFC 9865 has its own word for this.
                    Some(Parameter::Count) if by_cursor => InvalidCount.with_detail(error.detail),
                    _ => error,
                }
            })?;
        }
        if by_cursor && search.offset.is_some_and(|offset| offset > 0) {
            return Err(InvalidValue.with_detail("Use either `cursor` or `startIndex`."));
        }
        Ok(search)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), Error> {
        match Parameter::named(name) {
            Some(Parameter::Filter) if self.filter.is_some() => {
                return Err(InvalidFilter.with_detail("`filter` is given twice."));
            }
            // Never "no filter": a client that meant to find one account would adopt the first of all.
            Some(Parameter::Filter) => self.filter = Some(Syntax::parse(value)?),
            Some(Parameter::Cursor) => self.cursor = Some(value.to_owned()),
            _ if value.is_empty() => {}
            Some(Parameter::SortBy) => self.sort_by = Some(value.trim().to_owned()),
            Some(Parameter::SortOrder) if value.eq_ignore_ascii_case("ascending") => {
                self.descending = false
            }
            Some(Parameter::SortOrder) if value.eq_ignore_ascii_case("descending") => {
                self.descending = true
            }
            Some(Parameter::SortOrder) => {
                return Err(
                    InvalidValue.with_detail("`sortOrder` must be ascending or descending.")
                );
            }
            // RFC 7644 §3.4.2.4: a value that is too low means the lowest, rather than an error.
            Some(Parameter::StartIndex) => {
                self.offset = Some(at_least_zero(name, value)?.saturating_sub(1))
            }
            Some(Parameter::Count) => self.count = Some(at_least_zero(name, value)?),
            Some(Parameter::Attributes) => {
                self.selection.attributes.extend(Selection::split(value))
            }
            Some(Parameter::ExcludedAttributes) => {
                self.selection.excluded.extend(Selection::split(value))
            }
            None => {}
        }
        Ok(())
    }

    /// How a filter on a secret is refused (RFC 7644 §7.5.2).
    pub fn refusal_of_secrets(&self) -> ErrorKind {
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
    fn named(name: &str) -> Option<Self> {
        let known = [
            ("filter", Self::Filter),
            ("sortBy", Self::SortBy),
            ("sortOrder", Self::SortOrder),
            ("startIndex", Self::StartIndex),
            ("count", Self::Count),
            ("cursor", Self::Cursor),
            ("attributes", Self::Attributes),
            ("excludedAttributes", Self::ExcludedAttributes),
        ];
        known
            .into_iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, parameter)| parameter)
    }
}

fn at_least_zero(name: &str, value: &str) -> Result<usize, Error> {
    use std::num::IntErrorKind::{NegOverflow, PosOverflow};
    let number = match value.trim().parse::<i32>() {
        Ok(number) => number,
        Err(error) if *error.kind() == PosOverflow => i32::MAX,
        Err(error) if *error.kind() == NegOverflow => 0,
        Err(_) => return Err(InvalidValue.with_detail(format!("`{name}` must be a whole number."))),
    };
    Ok(usize::try_from(number).unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::scim::testing::{assert_outcome, body, rows};

    /// The members that are set.
    fn summary(search: Search) -> Json {
        let mut summary = json!({
            "filter": search.filter.map(|filter| filter.to_string()), "sortBy": search.sort_by,
            "descending": search.descending, "offset": search.offset, "count": search.count, "cursor": search.cursor,
            "only": search.selection.attributes, "without": search.selection.excluded,
        });
        summary
            .as_object_mut()
            .unwrap()
            .retain(|_, value| ![json!(null), json!(false), json!([])].contains(value));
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
        for (query, wanted) in rows(table) {
            assert_outcome(
                Search::from_parameters(form_urlencoded::parse(query.as_bytes())).map(summary),
                wanted,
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
        for (sent, wanted) in rows(table) {
            assert_outcome(Search::from_message(&body(sent)).map(summary), wanted, sent);
        }
    }
}
