//! Decides what a response means: by the mapping's `errors` rules, then by any SOAP fault or
//! error of GraphQL or JSON-RPC, and then by its status.

use super::response::Response;
use super::rpc::RpcError;
use crate::backend::ErrorKind;
use crate::record::FieldId;
use crate::record::document::{Element, Node};
use crate::record::source::http::{
    Call, ErrorRule, Meaning, Purpose, ResponseLocation, SECRET_PREFIX, SESSION_PREFIX,
};

pub enum ResponseClass {
    Success,
    /// A success without records, whatever the body holds.
    Empty,
    /// The API asks the gateway to back off, and has done nothing.
    TryLater,
    /// The API refuses the credentials, and has done nothing.
    Unauthenticated,
    /// The API failed, and may have done part of its work.
    ServerError,
    Refused {
        kind: ErrorKind,
        field: Option<FieldId>,
    },
}

impl ResponseClass {
    fn refused(kind: ErrorKind) -> Self {
        Self::Refused { kind, field: None }
    }

    fn misconfigured(problem: &str) -> Self {
        Self::refused(ErrorKind::Misconfigured(problem.to_owned()))
    }

    fn of_meaning(meaning: Meaning, call: &Call, field: Option<FieldId>) -> Self {
        let writes = call.purpose.writes();
        let kind = match meaning {
            Meaning::Ok => return Self::Success,
            Meaning::Empty if writes => return Self::ServerError,
            Meaning::Empty => return Self::Empty,
            Meaning::Failed => return Self::ServerError,
            Meaning::TryLater => return Self::TryLater,
            Meaning::SignedOut => return Self::Unauthenticated,
            Meaning::NotFound => ErrorKind::NotFound,
            Meaning::Conflict | Meaning::Invalid if !writes => ErrorKind::InvalidResponse,
            Meaning::Conflict | Meaning::Invalid if call.purpose == Purpose::Delete => {
                ErrorKind::InUse
            }
            Meaning::Conflict => ErrorKind::Duplicate,
            Meaning::Invalid => ErrorKind::Refused("is one that the backend refuses".into()),
        };
        Self::Refused { kind, field }
    }

    fn of_soap_fault(codes: &[String], call: &Call) -> Self {
        let codes = codes.concat();
        if codes.contains("FailedAuthentication") || codes.contains("InvalidSecurity") {
            Self::Unauthenticated
        } else if codes.contains("MustUnderstand") || codes.contains("VersionMismatch") {
            Self::refused(ErrorKind::InvalidResponse)
        } else if codes.contains("Client") || codes.contains("Sender") {
            Self::of_meaning(Meaning::Invalid, call, None)
        } else {
            Self::ServerError
        }
    }

    fn of_rpc_error(error: RpcError, call: &Call) -> Self {
        match error {
            RpcError::InvalidValue => Self::of_meaning(Meaning::Invalid, call, None),
            RpcError::Unauthenticated => Self::Unauthenticated,
            RpcError::WrongCall => {
                Self::misconfigured("the API does not know or permit a call of the mapping")
            }
            RpcError::Other if call.purpose.writes() => Self::ServerError,
            RpcError::Other => Self::refused(ErrorKind::InvalidResponse),
        }
    }

    fn of_status(response: &Response, call: &Call) -> Self {
        let writes = call.purpose.writes();
        let is_html = response.is_html;
        match response.status {
            401 => Self::Unauthenticated,
            403 | 407 => {
                Self::misconfigured("the API or its proxy denies the gateway's account this call")
            }
            429 => Self::TryLater,
            503 if response.retry_after().is_some() => Self::TryLater,
            405 | 501 if !is_html => Self::refused(ErrorKind::Unsupported("do that")),
            408 | 500.. => Self::ServerError,
            // This may be a sign-in page, which does not say whether the write happened.
            200..400 if is_html && writes => Self::ServerError,
            200..400 if call.purpose == Purpose::SignIn => Self::Success,
            _ if is_html => Self::refused(ErrorKind::InvalidResponse),
            200..300 => Self::Success,
            300..400 if writes => Self::ServerError,
            300..400 => Self::misconfigured("the API redirects to another origin, or without end"),
            404 | 410 if addresses_one_record(call) => {
                Self::of_meaning(Meaning::NotFound, call, None)
            }
            404 | 410 => {
                Self::misconfigured("the API has nothing at a path that the mapping calls")
            }
            409 => Self::of_meaning(Meaning::Conflict, call, None),
            412 if call.purpose == Purpose::Create => {
                Self::of_meaning(Meaning::Conflict, call, None)
            }
            400 | 413 | 414 | 422 => Self::of_meaning(Meaning::Invalid, call, None),
            _ => Self::refused(ErrorKind::InvalidResponse),
        }
    }
}

/// For any other call, a 404 is far more likely to mean a wrong URL than a missing record.
fn addresses_one_record(call: &Call) -> bool {
    let path_has_placeholder = call
        .path
        .names()
        .any(|name| !name.starts_with(SECRET_PREFIX) && !name.starts_with(SESSION_PREFIX));
    match call.purpose {
        Purpose::List | Purpose::ListItems | Purpose::Create => false,
        Purpose::Get | Purpose::Delete if !call.is_rpc => true,
        _ => path_has_placeholder,
    }
}

impl Response {
    pub fn classify(&self, call: &Call) -> ResponseClass {
        let fault_codes = self.soap_fault_codes(call);
        let codes = fault_codes.as_deref().unwrap_or_default();
        if let Some(rule) = call.errors.iter().find(|rule| self.matches(rule, codes)) {
            return ResponseClass::of_meaning(rule.meaning, call, rule.field);
        }

        if let Some(codes) = fault_codes {
            return ResponseClass::of_soap_fault(&codes, call);
        }
        let is_success = (200..300).contains(&self.status);
        match self.rpc_error() {
            Some(error) if is_success => ResponseClass::of_rpc_error(error, call),
            _ if is_success && call.purpose.writes() && self.has_false_result() => {
                ResponseClass::ServerError
            }
            _ if is_success && self.may_hide_error(call) => ResponseClass::ServerError,
            _ => ResponseClass::of_status(self, call),
        }
    }

    /// Whether a write got a broken document, such as JSON after a PHP notice, from an API that
    /// reports errors in the body of a success.
    fn may_hide_error(&self, call: &Call) -> bool {
        let tests_body = |rule: &ErrorRule| {
            let has_path =
                matches!(rule.at, Some(ResponseLocation::Body(_))) || rule.lacks.is_some();
            has_path && self.matches_status(rule)
        };
        call.purpose.writes()
            && self.body.is_err()
            && self.text.contains(['{', '<'])
            && (call.is_rpc || call.errors.iter().any(tests_body))
    }

    /// Whether a rule that names a status applies. Such a rule overrides a redirect.
    pub fn matches_status_rule(&self, call: &Call) -> bool {
        call.errors
            .iter()
            .any(|rule| !rule.statuses.is_empty() && self.matches(rule, &[]))
    }

    /// A SOAP fault's code and, in SOAP 1.2, its subcodes. `None` if this is not a fault.
    fn soap_fault_codes(&self, call: &Call) -> Option<Vec<String>> {
        let fault = match &self.body {
            Ok(Node::Xml(body)) if call.format.is_soap() => body.child("Fault")?,
            // The mapping has written the envelope itself.
            Ok(Node::Xml(root)) => root.child("Envelope")?.child("Body")?.child("Fault")?,
            _ => return None,
        };
        let soap_11_code = fault.child("faultcode");
        let soap_12_codes =
            std::iter::successors(fault.child("Code"), |code| code.child("Subcode"))
                .filter_map(|code| code.child("Value"));
        Some(
            soap_11_code
                .into_iter()
                .chain(soap_12_codes)
                .map(Element::text)
                .collect(),
        )
    }

    fn matches(&self, rule: &ErrorRule, fault_codes: &[String]) -> bool {
        let has_fault = |suffix: &String| fault_codes.iter().any(|code| code.ends_with(suffix));
        self.matches_status(rule)
            && rule.fault.as_ref().is_none_or(has_fault)
            && self.matches_text(rule)
            && self.matches_lacks(rule)
    }

    /// In a pattern such as `4xx`, `x` stands for any digit.
    fn matches_status(&self, rule: &ErrorRule) -> bool {
        let status = self.status.to_string();
        let fits = |pattern: &String| {
            let mut digits = pattern.bytes().zip(status.bytes());
            digits.all(|(wanted, actual)| wanted == b'x' || wanted == actual)
        };
        rule.statuses.is_empty() || rule.statuses.iter().any(fits)
    }

    /// Applies `equals` and `contains` to the value at `at`, or else to the whole body.
    fn matches_text(&self, rule: &ErrorRule) -> bool {
        let fits = |text: &String| {
            let contains = |part: &String| text.to_lowercase().contains(part);
            (rule.equals.is_empty() || rule.equals.contains(text))
                && rule.contains.as_ref().is_none_or(contains)
        };
        match &rule.at {
            Some(location) => self.value_at(location).as_ref().is_some_and(fits),
            None => fits(&self.text),
        }
    }

    fn matches_lacks(&self, rule: &ErrorRule) -> bool {
        let Some(path) = &rule.lacks else {
            return true;
        };
        // An error response lacks everything, so it counts only if the rule names its status.
        let is_success = (200..300).contains(&self.status);
        if !is_success && rule.statuses.is_empty() {
            return false;
        }
        let lacks_items = |body| path.items(body).is_none_or(|items| items.is_empty());
        self.body.as_ref().is_ok_and(lacks_items)
    }
}
