//! The WS-Security UsernameToken that authenticates a SOAP request.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;

use super::settings::Wsse;
use super::template::xml_escaped;

/// The common prefix of the specification's namespaces.
const WSS: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss";

/// A `wsse:Security` element with a new nonce, so it is good for one request.
pub fn security_header(settings: &Wsse) -> String {
    let nonce = rand::random::<[u8; 16]>();
    let created = Timestamp::now().strftime("%Y-%m-%dT%H:%M:%SZ").to_string();

    let password = settings.password.expose();
    let password_type = if settings.digest { "Digest" } else { "Text" };
    let password = if settings.digest {
        let input = [&nonce, created.as_bytes(), password.as_bytes()].concat();
        BASE64_STANDARD.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, &input))
    } else {
        xml_escaped(password)
    };
    let user = xml_escaped(&settings.user);
    let nonce = BASE64_STANDARD.encode(nonce);

    format!(
        "<wsse:Security xmlns:wsse=\"{WSS}-wssecurity-secext-1.0.xsd\" \
         xmlns:wsu=\"{WSS}-wssecurity-utility-1.0.xsd\" SOAP-ENV:mustUnderstand=\"1\">\
         <wsse:UsernameToken>\
         <wsse:Username>{user}</wsse:Username>\
         <wsse:Password Type=\"{WSS}-username-token-profile-1.0#Password{password_type}\">\
         {password}</wsse:Password>\
         <wsse:Nonce EncodingType=\"{WSS}-soap-message-security-1.0#Base64Binary\">\
         {nonce}</wsse:Nonce>\
         <wsu:Created>{created}</wsu:Created>\
         </wsse:UsernameToken>\
         </wsse:Security>"
    )
}
