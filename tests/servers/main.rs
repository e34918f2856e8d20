//! The tests that need real servers. `tests/run` installs those and runs these.
