# Checked against GitHub's schema by `make lint`. It has never been run on GitHub.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:
    inputs:
      publish:
        description: Publish the book to Pages (set the Pages source to GitHub Actions first)
        type: boolean
        default: false

permissions:
  contents: read

jobs:
  # The three parts of `make test`, which `.ci/run` alone runs in full.
  test:
    strategy:
      fail-fast: false
      matrix:
        target: [lint, suite, mutants]
    runs-on: ubuntu-latest
    container: python:3.11-bookworm  # .ci/run installs Debian's packages
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
      - run: bash .ci/run ${{ matrix.target }}

  quick:
    strategy:
      fail-fast: false
      matrix:
        include:
          - {os: windows-latest, python: "3.13"}
          - {os: macos-latest, python: "3.13"}
          - {os: ubuntu-latest, python: "3.14"}  # the newest for which every requirement has wheels
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install -r requirements.txt
      - run: python -m pytest --quick
      - if: matrix.os == 'ubuntu-latest'  # `examine` reads bytecode, which changes with Python
        run: python -m pytest tests/book/test_{referee,theorem,edits}.py

  site:
    if: inputs.publish
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make publish  # draws every figure again
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/site

  publish:
    if: inputs.publish
    needs: [test, quick, site]
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v5
