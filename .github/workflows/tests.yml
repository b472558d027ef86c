name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        script: [run, sanitize, wheel]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/${{ matrix.script }}

  tests:
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.12", "3.13", "3.14", "3.15"]  # every Python that gets a wheel
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install ".[test]" -Csetup-args=--vsenv
      - run: python -m pytest -n auto

  oldest:
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest]  # NumPy 1 has 32-bit integers on Windows
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python .ci/lowest > "$RUNNER_TEMP/lowest.txt"
        shell: bash
      - run: python -m pip install ".[test]" -c "$RUNNER_TEMP/lowest.txt" -Csetup-args=--vsenv
        shell: bash
      - run: python -m pytest -n auto

  free-threaded:
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.14t"]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      # Without the other extras, some of which would turn the GIL back on.
      - run: python -m pip install ".[parallel,progress]" pytest pytest-timeout hypothesis -Csetup-args=--vsenv
      - run: python -m pytest
