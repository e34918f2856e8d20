//! Parses a request's path.
//!
//! Every segment but the tenant and the id ignores case, and slashes may be doubled or trailing.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use crate::mapping::Mapping;
use crate::record::ResourceTypeId;

/// What the start of a path addresses.
#[derive(Debug, PartialEq)]
pub enum Service<'a> {
    /// `/TENANT/scim/v2/PATH`
    Scim { tenant: &'a str, path: &'a str },
    /// Such as `/TENANT/scim/v1`
    UnsupportedScimVersion,
    /// `/TENANT/oauth/token`
    OAuthToken { tenant: &'a str },
}

/// What the path below `/TENANT/scim/v2` addresses.
#[derive(Debug, PartialEq)]
pub enum Route<'a> {
    /// `/Users`, or with `None` the root, which spans all resource types.
    Collection(Option<ResourceTypeId>),
    /// `/Users/.search`, or with `None` `/.search`.
    Search(Option<ResourceTypeId>),
    /// `/Users/ID`
    Resource(ResourceTypeId, Cow<'a, str>),
    Me,
    Bulk,
    Discovery(Discovery<'a>),
}

/// A discovery endpoint, with the id of one of its documents if the path has one.
#[derive(Debug, PartialEq)]
pub enum Discovery<'a> {
    ServiceProviderConfig,
    ResourceTypes(Option<Cow<'a, str>>),
    Schemas(Option<Cow<'a, str>>),
}

pub fn parse_service(path: &str) -> Option<Service<'_>> {
    let (tenant, rest) = split_first_segment(path);
    let (service, rest) = split_first_segment(rest);
    let (segment, rest) = split_first_segment(rest);

    if service.eq_ignore_ascii_case("scim") {
        if segment.eq_ignore_ascii_case("v2") {
            return Some(Service::Scim { tenant, path: rest });
        }
        if is_version(segment) {
            return Some(Service::UnsupportedScimVersion);
        }
    }
    if service.eq_ignore_ascii_case("oauth")
        && segment.eq_ignore_ascii_case("token")
        && rest.is_empty()
    {
        return Some(Service::OAuthToken { tenant });
    }
    None
}

fn split_first_segment(path: &str) -> (&str, &str) {
    let path = path.trim_start_matches('/');
    path.split_once('/').unwrap_or((path, ""))
}

fn is_version(segment: &str) -> bool {
    segment
        .strip_prefix(['v', 'V'])
        .is_some_and(|number| number.parse::<f32>().is_ok())
}

impl<'a> Route<'a> {
    /// The tenant's mapping says which resource types there are.
    pub fn parse(mapping: &Mapping, path: &'a str) -> Option<Self> {
        let (endpoint, rest) = split_first_segment(path);
        let id = match rest.trim_matches('/') {
            "" => None,
            id => Some(percent_decode_str(id).decode_utf8_lossy()),
        };

        if let Some(resource) = mapping.at_endpoint(endpoint) {
            let type_id = resource.type_id;
            return Some(match id {
                None => Self::Collection(Some(type_id)),
                Some(id) if id.eq_ignore_ascii_case(".search") => Self::Search(Some(type_id)),
                Some(id) => Self::Resource(type_id, id),
            });
        }

        let endpoint_is = |name: &str| endpoint.eq_ignore_ascii_case(name);
        let route = match id {
            id if endpoint_is("Schemas") => Self::Discovery(Discovery::Schemas(id)),
            id if endpoint_is("ResourceTypes") => Self::Discovery(Discovery::ResourceTypes(id)),
            None if endpoint_is("ServiceProviderConfig") => {
                Self::Discovery(Discovery::ServiceProviderConfig)
            }
            None if endpoint.is_empty() => Self::Collection(None),
            None if endpoint_is(".search") => Self::Search(None),
            None if endpoint_is("Me") => Self::Me,
            None if endpoint_is("Bulk") => Self::Bulk,
            _ => return None,
        };
        Some(route)
    }

    /// The value of the `Allow` header.
    pub fn allowed_methods(&self) -> &'static str {
        match self {
            Self::Collection(Some(_)) => "GET, POST",
            Self::Collection(None) | Self::Discovery(_) => "GET",
            Self::Search(_) | Self::Bulk => "POST",
            Self::Resource(..) | Self::Me => "GET, PUT, PATCH, DELETE",
        }
    }
}
