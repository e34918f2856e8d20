#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| assert_eq!(scimgate::fuzzing::expression(text), Ok(())));
