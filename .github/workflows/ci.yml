name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    strategy:
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: .ci/run

  # .ci/run needs make and apt, and some tests need terminals, signals or a whole loopback network.
  other-systems:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    defaults:
      run:
        shell: bash
    steps:
      - name: Keep line endings, since tests compare stored files byte by byte
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: >-
          python -m pip install --editable '.[ssh]'
          hypothesis jsonschema looptime pytest pytest-asyncio pytest-xdist
      - run: lonform --version
      - run: python examples/demo.py
      - run: >-
          python -m pytest -n auto
          tests/engine tests/safety tests/released/test_stored_files.py tests/cli/test_log.py
          tests/lon/wire tests/lon/transport tests/lon/usb tests/lon/procedures
        env:
          PYTHONUTF8: "1"  # for the tests' own files; the demo shows that the product needs none
