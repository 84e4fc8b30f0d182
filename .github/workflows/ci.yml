name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-22.04  # Later images restrict the user namespace that `make test-ray` needs.
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      # A hosted runner has no ../shared. With CI unset, the tests that read it skip.
      - run: env -u CI bash .ci/run
