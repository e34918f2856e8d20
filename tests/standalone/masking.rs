//! The source lines that `check` quotes.

use crate::support::{Config, assert_mentions};

#[test]
fn a_tenant_file_is_masked_even_if_it_looks_like_a_mapping() {
    for (path, key) in [
        ("tenants/acme.yaml", "bakend"),
        ("mappings/acme.yaml", "backend"),
    ] {
        let config = Config::default();
        config.write("tenants/.keep", "");
        let text =
            format!("version: 1\n{key}: {{ sql: {{ password: hunter2 }} }}\nresources: {{}}\n");
        config.write(path, &text);

        let output = config.expect(1, &["check"]);
        assert_mentions(&output, &["password: *******"]);
        assert!(!output.contains("hunter2"), "{output}");
    }
}
