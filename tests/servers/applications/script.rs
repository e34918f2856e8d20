//! A script that runs inside an application, and answers calls from a test.
//!
//! A call is a line of JSON on standard input, `["function", "argument", ...]`. Its answer is a
//! line of JSON on standard output. The script ends when its input does, so with the tests.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use parking_lot::Mutex;
use serde::de::DeserializeOwned;

use crate::support::json;

pub struct Script(Mutex<(Child, BufReader<ChildStdout>)>);

impl Script {
    pub fn start(command: &mut Command) -> Self {
        let command = command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap());
        Self(Mutex::new((child, answers)))
    }

    /// `call` is a function's name and its arguments. A function without a result gives `()`.
    #[track_caller]
    pub fn call<T: DeserializeOwned>(&self, call: &[&str]) -> T {
        let (child, answers) = &mut *self.0.lock();
        writeln!(child.stdin.as_mut().unwrap(), "{}", json!(call)).unwrap();

        let mut answer = String::new();
        answers.read_line(&mut answer).unwrap();
        match serde_json::from_str(&answer) {
            Ok(answer) => answer,
            Err(error) => panic!("{call:?} was answered with `{answer}`: {error}"),
        }
    }
}

impl Drop for Script {
    fn drop(&mut self) {
        // `wait` closes the script's input first.
        let (child, _) = self.0.get_mut();
        child.wait().unwrap();
    }
}
