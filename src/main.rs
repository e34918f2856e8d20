fn main() -> std::process::ExitCode {
    scimgate::run()
}
