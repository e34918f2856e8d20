//! What a path names. All but the tenant and the id match in any letter case, and slashes may be doubled or trail.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use crate::mapping::Mapping;
use crate::record::ResourceTypeId;

#[derive(Debug, PartialEq)]
pub enum Service<'a> {
    /// With the rest of the path.
    Scim(&'a str),
    OtherVersion,
    Token,
}

#[derive(Debug, PartialEq)]
pub enum Route<'a> {
    /// The root or a resource type.
    Collection(Option<ResourceTypeId>),
    Search(Option<ResourceTypeId>),
    Resource(ResourceTypeId, Cow<'a, str>),
    Me,
    Bulk,
    Discovery(Discovery<'a>),
}

#[derive(Debug, PartialEq)]
pub enum Discovery<'a> {
    ServiceProviderConfig,
    ResourceTypes(Option<Cow<'a, str>>),
    Schemas(Option<Cow<'a, str>>),
}

fn first(path: &str) -> (&str, &str) {
    let path = path.trim_start_matches('/');
    path.split_once('/').unwrap_or((path, ""))
}

/// The tenant, and which of its services is meant.
pub fn split(path: &str) -> Option<(&str, Service<'_>)> {
    let (tenant, rest) = first(path);
    let (service, rest) = first(rest);
    let (version, rest) = first(rest);
    let is = str::eq_ignore_ascii_case;
    let is_version = version
        .strip_prefix(['v', 'V'])
        .is_some_and(|number| number.parse::<f32>().is_ok());
    match () {
        () if is(service, "scim") && is(version, "v2") => Some((tenant, Service::Scim(rest))),
        () if is(service, "scim") && is_version => Some((tenant, Service::OtherVersion)),
        () if is(service, "oauth") && is(version, "token") && rest.is_empty() => {
            Some((tenant, Service::Token))
        }
        () => None,
    }
}

impl<'a> Route<'a> {
    pub fn of(mapping: &Mapping, path: &'a str) -> Option<Self> {
        let (endpoint, rest) = first(path);
        let rest = Some(rest.trim_matches('/'))
            .filter(|rest| !rest.is_empty())
            .map(|rest| percent_decode_str(rest).decode_utf8_lossy());
        let is = |name: &str| endpoint.eq_ignore_ascii_case(name);
        if let Some(resource) = mapping.at_endpoint(endpoint) {
            return Some(match rest {
                None => Self::Collection(Some(resource.type_id)),
                Some(rest) if rest.eq_ignore_ascii_case(".search") => {
                    Self::Search(Some(resource.type_id))
                }
                Some(id) => Self::Resource(resource.type_id, id),
            });
        }
        match rest {
            rest if is("Schemas") => Some(Self::Discovery(Discovery::Schemas(rest))),
            rest if is("ResourceTypes") => Some(Self::Discovery(Discovery::ResourceTypes(rest))),
            None if is("ServiceProviderConfig") => {
                Some(Self::Discovery(Discovery::ServiceProviderConfig))
            }
            None if is("") => Some(Self::Collection(None)),
            None if is(".search") => Some(Self::Search(None)),
            None if is("Me") => Some(Self::Me),
            None if is("Bulk") => Some(Self::Bulk),
            _ => None,
        }
    }

    pub fn methods(&self) -> &'static str {
        match self {
            Self::Collection(Some(_)) => "GET, POST",
            Self::Collection(None) | Self::Discovery(_) => "GET",
            Self::Search(_) | Self::Bulk => "POST",
            Self::Resource(..) | Self::Me => "GET, PUT, PATCH, DELETE",
        }
    }
}
