# The steps of `.ci/run`, written out because Windows has no make.
name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: tests-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11"]
        include:
          - { os: ubuntu-latest, python: "3.14" }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt
      - name: Install
        run: python -m pip install -c constraints.txt -e ".[dev]"
      - name: Lint and types
        if: runner.os == 'Linux' && matrix.python == '3.11'
        run: |
          ruff check .
          ruff format --check .
          mypy
          lint-imports --no-cache
      - name: Compile the models
        run: python -m evaclib.project.compiling
      - name: Tests
        run: python -m pytest -n 2 --dist worksteal
      - name: Notebooks, from the published results alone
        env:
          EVACLIB_OUTPUT: ${{ runner.temp }}/output
        run: python -m pytest -n 2 --dist loadscope --nbval --nbval-current-env notebooks

  # Publishes the site once Pages is switched on, and the variable PUBLISH_SITE is set to "yes".
  site:
    needs: test
    if: github.ref == 'refs/heads/main' && vars.PUBLISH_SITE == 'yes'
    runs-on: ubuntu-latest
    timeout-minutes: 30
    permissions:
      contents: read
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.publish.outputs.page_url }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make site
      - uses: actions/upload-pages-artifact@v3
        with:
          path: output/site
      - id: publish
        uses: actions/deploy-pages@v4
