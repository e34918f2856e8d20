#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| assert_eq!(scimgate::fuzzing::cursor(text), Ok(())));
