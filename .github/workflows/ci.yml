name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    env:
      CPT_TF_SHARED: ${{ github.workspace }}/../shared
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v2
      - name: Install XRootD's server and Clang
        run: sudo apt-get update && sudo apt-get install -y xrootd-server clang
      - name: Fetch the test files that are not in the repository
        env:
          ARCHIVE: ${{ vars.CPT_TF_SHARED_URL }}
        run: |
          mkdir -p "$CPT_TF_SHARED"
          curl -fsSL "${ARCHIVE:?Set CPT_TF_SHARED_URL, as docs/development.md says}" | tar -xz -C "$CPT_TF_SHARED"
      - run: .ci/run
