//! What each column of a file means, and its cells as values.

use std::sync::LazyLock;

use regex::Regex;

use crate::mapping::{Mapping, PathHandling};
use crate::onboarding::csv::{CsvFile, Row};
use crate::record::ResourceTypeId;
use crate::scim::path::Path;
use crate::scim::schema::{Datatype, Mutability};
use crate::scim::{Attribute, Object, Value, input};
use crate::text::{did_you_mean, excerpt};

/// The column that a file of refused rows adds.
pub const REASON: &str = "scimgate_reason";

/// Entra's names, as its default mappings send them, and some that any export might have.
const ALIASES: [(&str, &str); 12] = [
    ("userPrincipalName upn", "userName"),
    ("accountEnabled enabled", "active"),
    ("mailNickname", "externalId"),
    ("givenName firstName", "name.givenName"),
    ("surname familyName lastName", "name.familyName"),
    ("jobTitle", "title"),
    ("mail email emails", r#"emails[type eq "work"].value"#),
    (
        "telephoneNumber phone officePhone businessPhones phoneNumbers",
        r#"phoneNumbers[type eq "work"].value"#,
    ),
    (
        "mobile mobilePhone",
        r#"phoneNumbers[type eq "mobile"].value"#,
    ),
    (
        "facsimileTelephoneNumber fax",
        r#"phoneNumbers[type eq "fax"].value"#,
    ),
    ("employeeId", "enterprise:employeeNumber"),
    ("memberOf", "groups"),
];
const ADDRESS_PARTS: [(&str, &str); 6] = [
    ("physicalDeliveryOfficeName officeLocation", "formatted"),
    ("streetAddress", "streetAddress"),
    ("postalCode", "postalCode"),
    ("city", "locality"),
    ("state", "region"),
    ("country", "country"),
];

/// What is left of a value that a spreadsheet has spoilt.
static SPOILT: LazyLock<Option<Regex>> = LazyLock::new(|| {
    Regex::new(r"^(-?\d([.,]\d+)?E\+\d+|#(N/A|NULL!|DIV/0!|VALUE!|REF!|NAME\?|NUM!|##+))$").ok()
});

#[derive(Debug, PartialEq)]
pub enum Role {
    Ignored,
    Value(Path),
    /// Such as the manager, by name.
    Reference(usize),
    Groups,
}

pub struct Column {
    pub header: String,
    /// As a PATCH spells it.
    pub path: String,
    pub role: Role,
}

/// One row's data. An empty cell says nothing.
#[derive(Default)]
pub struct Person<'a> {
    pub values: Vec<(&'a Column, &'a Path, Value)>,
    pub references: Vec<(usize, String)>,
    pub groups: Vec<String>,
}

pub struct Dictionary<'a> {
    pub mapping: &'a Mapping,
    pub kind: ResourceTypeId,
    /// Headers, each with a path, or with nothing to leave the column out.
    pub overrides: &'a [(String, String)],
}

fn plain(name: &str) -> String {
    name.chars()
        .filter(|letter| !letter.is_whitespace() && !"_-".contains(*letter))
        .flat_map(char::to_lowercase)
        .collect()
}

impl Dictionary<'_> {
    pub fn column(&self, header: &str) -> Result<Column, String> {
        let given = self
            .overrides
            .iter()
            .find(|(own, _)| plain(own) == plain(header))
            .map(|(_, path)| path.as_str());
        let name = given.unwrap_or(header);
        if name.is_empty() || name == REASON {
            return Ok(Column {
                header: header.to_owned(),
                path: String::new(),
                role: Role::Ignored,
            });
        }
        let is_listed = |names: &str| names.split(' ').any(|own| plain(own) == plain(name));
        let alias = ALIASES
            .iter()
            .find(|(names, _)| is_listed(names))
            .map(|(_, path)| (*path).to_owned());
        let part = ADDRESS_PARTS.iter().find(|(names, _)| is_listed(names));
        let path = alias.or(part.map(|(_, sub)| format!(r#"addresses[type eq "work"].{sub}"#)));
        let path = path.unwrap_or_else(|| {
            if name.contains(['[', ':']) {
                name.to_owned()
            } else {
                plain(name)
            }
        });
        let (resolved, resource) = (
            self.mapping.value_path(self.kind, &path),
            &self.mapping.resources[self.kind],
        );
        let resolved = resolved.map_err(|_| {
            let aliases = ALIASES
                .iter()
                .chain(&ADDRESS_PARTS)
                .flat_map(|(names, _)| names.split(' '));
            let names = resource
                .attributes()
                .iter()
                .map(|it| it.name.as_str())
                .chain(aliases);
            format!(
                "`{}` is no attribute{}",
                excerpt(name),
                did_you_mean(name, names)
            )
        })?;
        let attribute = &resource.attributes()[resolved.attribute];
        let selector = path.find('[').map(|at| &path[at..]);
        let path = match selector {
            Some(rest) => {
                resource.resource_type.name_of(resolved.attribute, None)
                    + rest
                    + if rest.ends_with(']') { ".value" } else { "" }
            }
            None => resource.resource_type.name_of(
                resolved.attribute,
                resolved.sub.filter(|_| !attribute.multi_valued),
            ),
        };
        let role = match () {
            () if attribute.inverse_of.is_some() => Role::Groups,
            () if attribute.mutability == Mutability::ReadOnly => {
                return Err(format!("`{name}` is read-only"));
            }
            () if attribute.is_reference() && !attribute.multi_valued => {
                Role::Reference(resolved.attribute)
            }
            () => Role::Value(resolved),
        };
        Ok(Column {
            header: header.to_owned(),
            path,
            role,
        })
    }

    /// Every problem of the header at once.
    pub fn columns(&self, header: &Row) -> Result<Vec<Column>, String> {
        let (mut columns, mut problems) = (Vec::<Column>::new(), Vec::new());
        for cell in &header.cells {
            match self.column(cell) {
                Err(why) => problems.push(why),
                Ok(column) => {
                    let twin = columns.iter().find(|it| {
                        it.role == column.role && !matches!(it.role, Role::Ignored | Role::Groups)
                    });
                    problems.extend(twin.map(|twin| {
                        format!("`{}` and `{cell}` are both `{}`", twin.header, twin.path)
                    }));
                    columns.push(column);
                }
            }
        }
        let unused = self
            .overrides
            .iter()
            .filter(|(own, _)| !header.cells.iter().any(|cell| plain(cell) == plain(own)));
        problems.extend(unused.map(|(own, _)| {
            format!(
                "there is no column `{own}`{}",
                did_you_mean(own, &header.cells)
            )
        }));
        if problems.is_empty() {
            return Ok(columns);
        }
        Err(format!(
            "the header in line {} is not understood:\n  {}\nGive a column its meaning with `--map 'HEADER=PATH'`, or leave it out with `--ignore HEADER`.",
            header.line,
            problems.join("\n  ")
        ))
    }

    /// Whether the tenant has anywhere to put the column's values.
    pub fn holds(&self, column: &Column) -> bool {
        match column.role {
            Role::Ignored => true,
            Role::Groups => self.mapping.containers(self.kind).next().is_some(),
            _ => matches!(
                self.mapping.path_handling(self.kind, &column.path).0,
                PathHandling::Held | PathHandling::Kept
            ),
        }
    }
}

pub fn read<'a>(
    columns: &'a [Column],
    scope: &[Attribute],
    sheet: &CsvFile,
    row: &Row,
) -> Result<Person<'a>, String> {
    let last_needed = columns
        .iter()
        .rposition(|column| !column.header.is_empty() && column.header != REASON);
    let is_stray = |(at, cell): (usize, &String)| {
        !cell.is_empty() && columns.get(at).is_none_or(|it| it.header.is_empty())
    };
    if last_needed >= Some(row.cells.len())
        || row.cells.len() > sheet.width
        || row.cells.iter().enumerate().any(is_stray)
    {
        return Err(format!(
            "Its {} cells do not line up with the header's columns.",
            row.cells.len()
        ));
    }
    if sheet.footer == Some(row.line) {
        return Err(
            "It is the last, and the only one with a single cell, so it may be a total.".to_owned(),
        );
    }
    let mut person = Person::default();
    for (column, cell) in columns
        .iter()
        .zip(&row.cells)
        .filter(|(it, cell)| it.role != Role::Ignored && !cell.is_empty())
    {
        let refusal = |why: &str| format!("`{}` {why}.", column.header);
        if SPOILT.as_ref().is_some_and(|spoilt| spoilt.is_match(cell)) {
            return Err(refusal(
                "is an error or a rounded number, which a spreadsheet made of the real value",
            ));
        }
        match &column.role {
            // As database tools export a lack of any.
            _ if cell == "NULL" || cell == "\\N" => {}
            Role::Ignored => {}
            Role::Groups => person.groups.extend(items(cell).map(str::to_owned)),
            Role::Reference(index) => person.references.push((*index, cell.clone())),
            Role::Value(_) if cell.contains('\n') && !column.path.starts_with("addresses") => {
                return Err(refusal("has a line break; a quote may lack its end"));
            }
            Role::Value(path) => {
                let value = value(path, scope, cell)
                    .map_err(|wanted| refusal(&format!("must be {wanted}")))?;
                person.values.push((column, path, value));
            }
        }
    }
    Ok(person)
}

/// Not by commas, which names often have.
fn items(cell: &str) -> impl Iterator<Item = &str> {
    cell.split([';', '|', '\n'])
        .map(str::trim)
        .filter(|item| !item.is_empty())
}

pub fn is_list(path: &Path, scope: &[Attribute]) -> bool {
    scope[path.attribute].multi_valued && path.selector.is_none()
}

fn value(path: &Path, scope: &[Attribute], cell: &str) -> Result<Value, &'static str> {
    let datatype = path.leaf(scope).datatype;
    let simple = |text: &str| match (datatype, text.to_ascii_lowercase().as_str()) {
        (Datatype::Boolean, "true" | "t" | "yes" | "y" | "1") => Ok(Value::Bool(true)),
        (Datatype::Boolean, "false" | "f" | "no" | "n" | "0") => Ok(Value::Bool(false)),
        (Datatype::Boolean, _) => Err("true or false, yes or no, or 1 or 0"),
        (Datatype::DateTime, _) => crate::text::timestamp::parse(text)
            .map(|time| Value::Text(time.to_string()))
            .ok_or("a date such as 2025-01-31"),
        _ => input::from_text(datatype, text),
    };
    let element = |text| {
        Ok(match (path.sub, simple(text)?) {
            (Some(sub), value) => Value::Complex(Object::from_iter([(sub, value)])),
            (None, value) => value,
        })
    };
    if is_list(path, scope) {
        items(cell)
            .map(element)
            .collect::<Result<_, _>>()
            .map(Value::List)
    } else {
        simple(cell)
    }
}
