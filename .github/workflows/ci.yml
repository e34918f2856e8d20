name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  ci:
    name: Lint and test
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    # The tests are developed on Debian 12, as root, against its versions of the servers.
    container:
      image: rust:1.95-bookworm
      # --init reaps the servers that tests kill. SYS_ADMIN lets Samba store ACLs in extended attributes.
      options: --init --cap-add SYS_ADMIN --shm-size 1g
    steps:
      - uses: actions/checkout@08c6903cd8c0fde910a37f88322edcfb5dd907a8 # v5.0.0
        with:
          persist-credentials: false
      # The tools in tests/package.json are tested on Node.js 20, and Debian 12 has 18.
      - uses: actions/setup-node@a0853c24544627f65ddf259abe73b1d18a591444 # v5.0.0
        with:
          node-version: 20
          package-manager-cache: false
      - run: rustup component add clippy rustfmt
      - run: .ci/run
