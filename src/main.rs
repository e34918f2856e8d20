//! The `scimgate` binary.

/// Decoding a backend's responses makes many small allocations, which mimalloc is fast at.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    scimgate::run()
}
