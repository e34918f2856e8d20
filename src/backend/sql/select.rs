//! A query as one statement, whatever it loads: related rows and links come back as JSON from subqueries.
//!
//! The main table keeps its own name. Every other is narrowed to its scope inside a derived table, so that an
//! operator's `where` means the same everywhere and cannot clash with another table's columns.

use super::model::{Model, Part};
use super::value;
use crate::backend::{Error, ErrorKind};
use crate::drivers::sql::{self as database, Column, Lock, Sql, sql};
use crate::record::{
    ByField, Condition, Datatype, Field, FieldId, Key, LabelledRef, Layout, Load, Members, Order,
    PagePosition, Query, Record, RecordRef, ResourceTypeId, Scalar, Shape, Start,
};

/// Past this many named members, loading all is cheaper than naming them.
const MAX_NAMED_MEMBERS: usize = 10_000;

/// The way from a record to the records of one kind that a field leads to, which go by the alias `t`.
pub struct Path<'a> {
    pub type_id: ResourceTypeId,
    pub target: &'a Part,
    /// From `FROM` to the end of a `WHERE` condition.
    pub rows: Sql,
}

impl Model {
    pub fn select(&self, query: &Query) -> Sql {
        let main = &self.entities[query.type_id].main;
        let key = self.own(main, &main.key);
        let selections = self.loaded(query).map(|field| match &query.load {
            Load::All(Members::Among(links))
                if self.is_membership(query.type_id, field) && links.len() <= MAX_NAMED_MEMBERS =>
            {
                self.selection(query.type_id, field, Some(links)).into()
            }
            _ => Sql::from(self.selections[query.type_id][field].as_ref()),
        });
        let selections =
            std::iter::once(self.dialect.to_text(&main.key, key.clone())).chain(selections);
        let mut statement = sql!(
            "SELECT {} {}",
            Sql::list(selections),
            self.filtered(query.type_id, &query.condition)
        );
        if let Start::After(position) = &query.start {
            statement.push(sql!(" AND {}", self.after(query, position)));
        }
        if let Some(lock) = self
            .dialect
            .lock_rows(Lock::Pin)
            .filter(|_| query.share_lock)
        {
            return sql!("{} ORDER BY {}{}", statement, key, Sql::trusted(lock));
        }
        if matches!(&query.condition, Condition::KeyIn(keys) if keys.len() == 1)
            && query.start == Start::Offset(0)
        {
            return statement;
        }
        let order = query.order.iter().filter_map(|order| {
            let (_, value) = self.sort_value(query.type_id, order)?;
            let direction = Sql::trusted(if order.descending { " DESC" } else { "" });
            Some(sql!(
                "{} IS NULL{}, {}{}",
                &value,
                &direction,
                self.sortable(value, order),
                &direction
            ))
        });
        statement.push(sql!(
            " ORDER BY {} LIMIT {}",
            Sql::list(order.chain([key])),
            Sql::trusted(query.limit)
        ));
        match query.start {
            Start::Offset(offset @ 1..) => sql!("{} OFFSET {}", statement, Sql::trusted(offset)),
            _ => statement,
        }
    }

    /// From `FROM` to the end of the `WHERE` condition.
    pub fn filtered(&self, type_id: ResourceTypeId, condition: &Condition) -> Sql {
        let main = &self.entities[type_id].main;
        let condition =
            (*condition != Condition::ALWAYS).then(|| self.condition(type_id, condition));
        sql!(
            "FROM {} WHERE {}",
            &main.table.sql,
            Sql::all([main.scope.clone(), condition.unwrap_or_default()])
        )
    }

    /// The fields that a query's rows hold after the key, in order.
    fn loaded<'a>(&'a self, query: &'a Query) -> impl Iterator<Item = FieldId> + 'a {
        self.layouts[query.type_id]
            .fields
            .keys()
            .skip(1)
            .filter(move |field| {
                let is_wanted = match &query.load {
                    Load::Key => false,
                    Load::Fields(fields) => fields.contains(field),
                    Load::All(members) => {
                        *members != Members::None || !self.is_membership(query.type_id, *field)
                    }
                };
                let is_sorted_by = query
                    .order
                    .as_ref()
                    .is_some_and(|order| order.field == *field);
                (is_wanted || is_sorted_by) && self.selections[query.type_id][*field].is_some()
            })
    }

    fn is_membership(&self, type_id: ResourceTypeId, field: FieldId) -> bool {
        self.layouts[type_id].fields[field].is_membership()
    }

    /// The expression that reads a field, with its links narrowed to those `among` some.
    pub fn selection(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        among: Option<&[RecordRef]>,
    ) -> Option<Sql> {
        let layout =
            Some(&self.layouts[type_id].fields[field]).filter(|layout| !layout.write_only)?;
        if !layout.target_types().is_empty() {
            let lists = self.paths(type_id, field).into_iter().map(|path| {
                let label = self.layouts[path.type_id]
                    .label
                    .and_then(|label| self.locate(path.type_id, label));
                let label = label
                    .filter(|(_, place)| place.related.is_none())
                    .map(|(_, place)| place.column());
                let texts = [Some(&path.target.key), label]
                    .map(|column| column.map(|column| self.text_in("t", column)));
                let rows =
                    among.map_or_else(|| path.rows.clone(), |links| self.leading_to(&path, links));
                let links = self.aggregate(Sql::list(texts), rows);
                // Spares a subquery for each row that refers to nothing.
                match self
                    .locate(type_id, field)
                    .filter(|(_, place)| place.related.is_none())
                {
                    Some((main, place)) => {
                        sql!(
                            "CASE WHEN {} IS NULL THEN '[]' ELSE {} END",
                            self.own(main, place.column()),
                            links
                        )
                    }
                    None => links,
                }
            });
            return Some(Sql::list(lists));
        }
        let (part, place) = self.locate(type_id, field)?;
        let texts = Sql::list(place.columns.iter().map(|column| self.text_in("r", column)));
        Some(match (&layout.shape, place.related) {
            (_, None) => self
                .dialect
                .to_text(place.column(), self.own(part, place.column())),
            (Shape::Rows(_), _) => self.aggregate(texts, self.related_rows(type_id, field)?),
            _ => sql!(
                "(SELECT {} {} LIMIT 1)",
                texts,
                self.related_rows(type_id, field)?
            ),
        })
    }

    fn aggregate(&self, texts: Sql, rows: Sql) -> Sql {
        sql!("(SELECT {} {})", self.dialect.json_rows(texts), rows)
    }

    /// A field's rows in its related table, under the alias `r`.
    pub fn related_rows(&self, type_id: ResourceTypeId, field: FieldId) -> Option<Sql> {
        let (main, (part, place)) = (&self.entities[type_id].main, self.locate(type_id, field)?);
        let belongs = self.joins(
            (&part.key, self.aliased("r", &part.key)),
            (&main.key, self.own(main, &main.key)),
        );
        Some(sql!(
            "FROM {} WHERE {}",
            self.narrowed(part, &place.columns, "r"),
            belongs
        ))
    }

    pub fn paths(&self, type_id: ResourceTypeId, field: FieldId) -> Vec<Path<'_>> {
        let (main, layout) = (
            &self.entities[type_id].main,
            &self.layouts[type_id].fields[field],
        );
        let path = |target_kind: ResourceTypeId| {
            let target = &self.entities[target_kind].main;
            let (holder, place) = match layout.shape {
                Shape::Backlinks { type_id, field } => self.locate(type_id, field)?,
                _ => self.locate(type_id, field)?,
            };
            let label = self.layouts[target_kind]
                .label
                .and_then(|label| self.locate(target_kind, label));
            let label = label
                .filter(|(_, place)| place.related.is_none())
                .map(|(_, place)| place.column().clone());
            let targets = self.narrowed(target, label.as_slice(), "t");
            let (own_key, target_key) = (
                (&main.key, self.own(main, &main.key)),
                (&target.key, self.aliased("t", &target.key)),
            );
            let rows = match (&layout.shape, place.related) {
                (Shape::Links { .. }, None) => {
                    sql!(
                        "FROM {} WHERE {}",
                        targets,
                        self.joins(target_key, (place.column(), self.own(main, place.column())))
                    )
                }
                (shape, _) => {
                    let [owner, linked] = [&holder.key, place.column()]
                        .map(|column| (column, self.aliased("r", column)));
                    let (near, far) = if matches!(shape, Shape::Links { .. }) {
                        (owner, linked)
                    } else {
                        (linked, owner)
                    };
                    let links = self.narrowed(holder, &place.columns, "r");
                    sql!(
                        "FROM {} JOIN {} ON {} WHERE {}",
                        links,
                        targets,
                        self.joins(target_key, far),
                        self.joins(near, own_key)
                    )
                }
            };
            Some(Path {
                type_id: target_kind,
                target,
                rows,
            })
        };
        layout
            .target_types()
            .iter()
            .copied()
            .filter_map(path)
            .collect()
    }

    pub fn leading_to(&self, path: &Path<'_>, links: &[RecordRef]) -> Sql {
        let keys = links
            .iter()
            .filter(|link| link.type_id == path.type_id)
            .map(|link| &link.key);
        sql!(
            "{} AND {}",
            &path.rows,
            self.is_among(&path.target.key, self.aliased("t", &path.target.key), keys)
        )
    }

    fn narrowed(&self, part: &Part, columns: &[Column], alias: &'static str) -> Sql {
        if part.scope == Sql::default() {
            return sql!("{} {}", &part.table.sql, Sql::trusted(alias));
        }
        // Not `*`, which would need the right to read every column.
        let others = columns.iter().filter(|column| column.name != part.key.name);
        let names = Sql::list(
            std::iter::once(&part.key)
                .chain(others)
                .map(|column| self.dialect.identifier(&column.name)),
        );
        sql!(
            "(SELECT {} FROM {} WHERE {}) {}",
            names,
            &part.table.sql,
            &part.scope,
            Sql::trusted(alias)
        )
    }

    /// Agrees with `leads_to`, so that a row which is shown can also be removed.
    fn joins(
        &self,
        (left, left_value): (&Column, Sql),
        (right, right_value): (&Column, Sql),
    ) -> Sql {
        let natively = sql!("{} = {}", &left_value, &right_value);
        let [left_text, right_text] = [(left, left_value), (right, right_value)]
            .map(|(column, value)| self.dialect.to_text(column, value));
        let is_same_type = left.datatype == right.datatype && left.opaque == right.opaque;
        match left.datatype {
            _ if !is_same_type => sql!("{} = {}", left_text, right_text),
            // The first test is for the index.
            Datatype::Text if !left.compares_like(right) => {
                sql!(
                    "{} AND {} = {}",
                    natively,
                    self.dialect.exact(left_text),
                    self.dialect.exact(right_text)
                )
            }
            _ => natively,
        }
    }

    pub fn own(&self, part: &Part, column: &Column) -> Sql {
        sql!(
            "{}.{}",
            &part.table.sql,
            self.dialect.identifier(&column.name)
        )
    }

    pub fn aliased(&self, alias: &'static str, column: &Column) -> Sql {
        sql!(
            "{}.{}",
            Sql::trusted(alias),
            self.dialect.identifier(&column.name)
        )
    }

    fn text_in(&self, alias: &'static str, column: &Column) -> Sql {
        self.dialect.to_text(column, self.aliased(alias, column))
    }

    /// What is sorted by: null where the record has no value.
    fn sort_value(&self, type_id: ResourceTypeId, order: &Order) -> Option<(&Column, Sql)> {
        let (part, place) = self.locate(type_id, order.field)?;
        let (column, value) = (place.column(), self.own(part, place.column()));
        let text = self.dialect.to_text(column, value.clone());
        let is_real = order
            .placeholder
            .as_ref()
            .map(|placeholder| sql!("{} <> {}", self.dialect.exact(text.clone()), placeholder));
        let exists = Sql::all([
            self.is_present(column, value.clone()),
            is_real.unwrap_or_default(),
        ]);
        Some((
            column,
            sql!(
                "(CASE WHEN {} THEN {} END)",
                exists,
                if order.as_text { text } else { value }
            ),
        ))
    }

    fn sortable(&self, value: Sql, order: &Order) -> Sql {
        match (order.as_text, order.fold_case) {
            (false, _) => value,
            (true, false) => self.dialect.exact(value),
            (true, true) => self.dialect.lower(value),
        }
    }

    fn after(&self, query: &Query, position: &PagePosition) -> Sql {
        let main = &self.entities[query.type_id].main;
        let by_key = sql!(
            "{} > {}",
            self.own(main, &main.key),
            self.dialect.to_native(&main.key, (&position.key.0).into())
        );
        let Some((order, (column, value))) = query
            .order
            .as_ref()
            .and_then(|order| Some((order, self.sort_value(query.type_id, order)?)))
        else {
            return by_key;
        };
        let last = position
            .value
            .as_ref()
            .map(Scalar::text)
            .filter(|last| Some(last.as_ref()) != order.placeholder.as_deref());
        let last = last.filter(|last| {
            order.as_text
                || column.datatype != Datatype::Time
                || crate::text::timestamp::parse(last).is_some()
        });
        let Some(last) = last.map(|last| Sql::from(last.as_ref())) else {
            let word = Sql::trusted(if order.descending {
                "IS NOT NULL OR"
            } else {
                "IS NULL AND"
            });
            return sql!("({} {} {})", value, word, by_key);
        };
        let last = self.sortable(
            if order.as_text {
                last
            } else {
                self.dialect.to_native(column, last)
            },
            order,
        );
        let sorted = self.sortable(value.clone(), order);
        let beyond = if order.descending {
            sql!("{} < {}", &sorted, &last)
        } else {
            sql!("{} > {} OR {} IS NULL", &sorted, &last, value)
        };
        sql!("({} OR {} = {} AND {})", beyond, sorted, last, by_key)
    }

    /// The inverse of `select`, for one row.
    pub fn record(&self, query: &Query, row: database::Row) -> Result<Record, Error> {
        let layout = &self.layouts[query.type_id];
        let mut cells = row.into_iter();
        let key = cells
            .next()
            .flatten()
            .ok_or_else(|| Error::misconfigured(format!("a row of {} has no key", layout.name)))?;
        let mut fields = ByField::from(vec![Field::Empty; layout.fields.len()]);
        fields[Layout::KEY] =
            value::read(&self.entities[query.type_id].main.key, Some(key.clone()))
                .map_or(Field::Empty, Field::Value);
        for field in self.loaded(query) {
            let columns = self
                .locate(query.type_id, field)
                .map_or(&[][..], |(_, place)| &place.columns);
            fields[field] = match layout.fields[field].shape {
                Shape::Value => value::read(&columns[0], cells.next().flatten())
                    .map_or(Field::Empty, Field::Value),
                Shape::Rows(_) => {
                    let row = |texts: database::Row| {
                        columns
                            .iter()
                            .zip(texts)
                            .map(|(column, text)| value::read(column, text))
                            .collect()
                    };
                    Field::Rows(
                        parse::<database::Row>(cells.next())?
                            .into_iter()
                            .map(row)
                            .collect(),
                    )
                }
                Shape::Links { .. } | Shape::Backlinks { .. } => {
                    let mut links = Vec::new();
                    for &type_id in layout.fields[field].target_types() {
                        let pairs = parse::<(String, Option<String>)>(cells.next())?.into_iter();
                        links.extend(pairs.map(|(key, label)| LabelledRef {
                            link: RecordRef {
                                type_id,
                                key: Key(key),
                            },
                            label: label.filter(|label| !label.is_empty()),
                        }));
                    }
                    // A link table without a primary key may hold a pair twice.
                    links.sort_by(|a, b| a.link.cmp(&b.link));
                    links.dedup();
                    Field::Links(links)
                }
            };
        }
        Ok(Record {
            key: Key(key),
            fields,
        })
    }
}

fn parse<T: serde::de::DeserializeOwned>(cell: Option<Option<String>>) -> Result<Vec<T>, Error> {
    let rows = cell
        .flatten()
        .and_then(|json| serde_json::from_str(&json).ok());
    rows.ok_or_else(|| {
        ErrorKind::InvalidResponse.with_cause(
            "the database cut a list of related rows short; on MySQL, raise max_allowed_packet",
        )
    })
}
