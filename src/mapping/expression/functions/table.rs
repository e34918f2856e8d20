//! The name, signature and implementation of every function.

use super::ParameterType::{self, *};
use super::{
    Effect, Function, Parameter, Presence, dates, diacritics, escape, generated, lists, logic,
    replace, text,
};
use crate::mapping::expression::ast::Call;
use crate::mapping::expression::error::ParseError;
use crate::mapping::expression::eval::{Arguments, EarlyExit};
use crate::mapping::expression::value::Value;

const SOURCE: Parameter = required("source", Text);
const VALUE: Parameter = required("value", Any);
const LIST: Parameter = required("list", Text);
const INTERVAL: Parameter = required("interval", Interval);

pub static FUNCTIONS: &[Function] = &[
    // Text
    function("Append", text::append, &[SOURCE, required("suffix", Text)]),
    function(
        "Prepend",
        text::prepend,
        &[required("prefix", Text), SOURCE],
    ),
    function(
        "Join",
        text::join,
        &[
            required("separator", Text),
            SOURCE,
            variadic("source", Text),
        ],
    ),
    function(
        "Left",
        text::left,
        &[required("string", Text), required("count", Integer)],
    ),
    function(
        "Mid",
        text::mid,
        &[
            SOURCE,
            required("start", Position),
            required("length", Count),
        ],
    ),
    function("Len", text::len, &[SOURCE]),
    function(
        "InStr",
        text::in_str,
        &[
            SOURCE,
            required("sought", Text),
            optional("start", Position),
            optional("compareType", CompareType),
        ],
    ),
    function(
        "Word",
        text::word,
        &[
            required("string", Text),
            required("number", Integer),
            required("delimiters", Text),
        ],
    ),
    function("StripSpaces", text::strip_spaces, &[SOURCE]),
    function(
        "ToLower",
        text::to_lower,
        &[SOURCE, optional("culture", Culture)],
    ),
    function(
        "ToUpper",
        text::to_upper,
        &[SOURCE, optional("culture", Culture)],
    ),
    function(
        "PCase",
        text::proper_case,
        &[SOURCE, optional("separators", Text)],
    ),
    function("NormalizeDiacritics", diacritics::normalize, &[SOURCE]),
    function(
        "NormalizeDiacriticsByCulture",
        diacritics::normalize,
        &[SOURCE, required("culture", Culture)],
    ),
    function("ConvertToBase64", text::to_base64, &[SOURCE]),
    function("ConvertToUTF8Hex", text::to_utf8_hex, &[SOURCE]),
    function(
        "HexEscape",
        escape::hex_escape,
        &[SOURCE, required("mark", Text), optional("allowed", Text)],
    ),
    function(
        "HexUnescape",
        escape::hex_unescape,
        &[SOURCE, required("mark", Text)],
    ),
    function("CStr", text::to_text, &[SOURCE]),
    function(
        "Replace",
        replace::replace,
        &[
            SOURCE,
            optional("oldValue", Text),
            optional("regexPattern", Pattern),
            optional("regexGroupName", Text),
            optional("replacementValue", Text),
            optional("replacementAttributeName", Text),
            optional("template", Text),
        ],
    )
    .checked_by(replace::check),
    // Conditions and nulls
    function(
        "IIF",
        logic::iif,
        &[
            required("condition", Condition),
            required("ifTrue", Any),
            required("ifFalse", Any),
        ],
    ),
    function(
        "Switch",
        logic::switch,
        &[
            SOURCE,
            optional("default", Any),
            required("key", Any),
            optional("value", Any),
            variadic("key", Any),
        ],
    )
    .checked_by(logic::check_switch),
    function(
        "Coalesce",
        logic::coalesce,
        &[VALUE, variadic("value", Any)],
    ),
    function("IsNull", logic::is_null, &[VALUE]),
    function("IsNothing", logic::is_null, &[VALUE]),
    function("IsNullOrEmpty", logic::is_null_or_empty, &[VALUE]),
    function("IsPresent", logic::is_present, &[VALUE]),
    function("IsString", logic::is_string, &[VALUE]),
    function("Not", logic::not, &[VALUE]),
    function("CBool", logic::to_bool, &[required("value", Condition)]),
    function(
        "BitAnd",
        logic::bit_and,
        &[required("value", Integer), required("mask", Integer)],
    ),
    function(
        "IgnoreFlowIfNullOrEmpty",
        logic::ignore_flow_if_null_or_empty,
        &[VALUE],
    ),
    function("IgnoreAttributeFlow", logic::ignore_attribute_flow, &[]),
    function("IgnoreObjectFlow", logic::ignore_object_flow, &[]),
    // Lists
    function(
        "Split",
        lists::split,
        &[SOURCE, required("delimiter", Text)],
    ),
    function("Item", lists::item, &[LIST, required("index", Position)]),
    function("Count", lists::count, &[LIST]),
    function("RemoveDuplicates", lists::remove_duplicates, &[LIST]),
    // Dates
    function("Now", dates::now, &[]).with_effect(Effect::Nondeterministic),
    function("CDate", dates::to_date, &[required("value", Date)]),
    function(
        "DateAdd",
        dates::add,
        &[
            INTERVAL,
            required("amount", Integer),
            required("date", Date),
        ],
    ),
    function(
        "DateDiff",
        dates::difference,
        &[INTERVAL, required("date1", Date), required("date2", Date)],
    ),
    function(
        "FormatDateTime",
        dates::reformat,
        &[
            SOURCE,
            optional("styles", Styles),
            required("inputFormat", Format),
            required("outputFormat", Format),
        ],
    ),
    function("NumFromDate", dates::to_ticks, &[required("value", Date)]),
    function(
        "DateFromNum",
        dates::from_ticks,
        &[required("value", Count)],
    ),
    // Generated values and logging
    function("Guid", generated::guid, &[]).with_effect(Effect::Nondeterministic),
    function(
        "RandomString",
        generated::random_string,
        &[
            required("length", Count),
            required("minDigits", Count),
            required("minSpecial", Count),
            required("minUpper", Count),
            required("minLower", Count),
            optional("avoid", Text),
        ],
    )
    .checked_by(generated::check_random_string)
    .with_effect(Effect::Nondeterministic),
    function(
        "SelectUniqueValue",
        generated::first_candidate,
        &[
            required("rule1", Text),
            required("rule2", Text),
            variadic("a further rule", Text),
        ],
    )
    .with_effect(Effect::SelectsUnique),
    function("Redact", |arguments| arguments.value(0), &[VALUE]).with_effect(Effect::Redacts),
];

const ROLES_ADVICE: &str = "role assignments live in Entra; use it in Entra's mapping, \
    and map the SCIM attribute `roles` here";

/// The functions that read the Entra tenant itself, each with advice on what to do instead.
pub const UNSUPPORTED: [(&str, &str); 5] = [
    (
        "DefaultDomain",
        "only Entra knows a tenant's default domain; write the domain as a string",
    ),
    ("AppRoleAssignments", ROLES_ADVICE),
    ("AppRoleAssignmentsComplex", ROLES_ADVICE),
    ("AssertiveAppRoleAssignmentsComplex", ROLES_ADVICE),
    ("SingleAppRoleAssignment", ROLES_ADVICE),
];

const fn function(
    name: &'static str,
    run: fn(&Arguments) -> Result<Value, EarlyExit>,
    parameters: &'static [Parameter],
) -> Function {
    Function {
        name,
        parameters,
        run,
        check: |_| Ok(()),
        effect: None,
    }
}

impl Function {
    const fn checked_by(self, check: fn(&Call) -> Result<(), ParseError>) -> Self {
        Self { check, ..self }
    }

    const fn with_effect(self, effect: Effect) -> Self {
        Self {
            effect: Some(effect),
            ..self
        }
    }
}

const fn required(name: &'static str, value_type: ParameterType) -> Parameter {
    Parameter {
        name,
        value_type,
        presence: Presence::Required,
    }
}

const fn optional(name: &'static str, value_type: ParameterType) -> Parameter {
    Parameter {
        name,
        value_type,
        presence: Presence::Optional,
    }
}

const fn variadic(name: &'static str, value_type: ParameterType) -> Parameter {
    Parameter {
        name,
        value_type,
        presence: Presence::Variadic,
    }
}
