//! Runs the examples of `docs/http-sign-in.md` as they are printed.

use super::{Config, Site, TOKEN};

const PAGE: &str = include_str!("../../docs/http-sign-in.md");

/// Writes the tenant file and the mapping under a heading, for a server at `origin`.
pub fn sign_in_example(heading: &str, origin: &str, password: &str) -> Config {
    let (_, section) = PAGE.split_once(&format!("### {heading}")).unwrap();
    let mut blocks = section
        .split("```yaml\n")
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap());

    let backend = blocks
        .next()
        .unwrap()
        .replace("https://app.example.com", origin)
        .replace("${env:APP_PASSWORD}", "${file:../password}");
    let name = Site::TENANT;
    let tenant = format!(
        "version: 1\nmapping: {name}\nauth: [{{ token: {{ name: tests, secret: {TOKEN} }} }}]\n\
         cache: {{ ttl: 0s }}\nlimits: {{ timeout: 60s }}\n{backend}"
    );

    let config = Config::default();
    config.write("password", password);
    config.write(&format!("tenants/{name}.yaml"), &tenant);
    config.write(&format!("mappings/{name}.yaml"), blocks.next().unwrap());
    config
}
