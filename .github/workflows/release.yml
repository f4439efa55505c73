name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yml

  build:
    timeout-minutes: 20
    strategy:
      matrix:
        include:
          - { os: ubuntu-24.04, file: onionhost-linux-x86_64 }
          - { os: ubuntu-24.04-arm, file: onionhost-linux-aarch64 }
          - { os: macos-latest, file: onionhost-macos-aarch64 }
          - { os: windows-latest, file: onionhost-windows-x86_64.exe, suffix: .exe }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - run: deno task compile
      - run: mv "dist/onionhost${{ matrix.suffix }}" "dist/${{ matrix.file }}"
      - name: Check that the tag is the version
        run: test "$(dist/${{ matrix.file }} --version)" = "onionhost ${GITHUB_REF_NAME#v}"
      - run: deno run -A scripts/smoke.ts "./dist/${{ matrix.file }}"
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.file }}
          path: dist/${{ matrix.file }}

  publish:
    needs: [test, build]
    timeout-minutes: 10
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          merge-multiple: true
      - run: sha256sum onionhost-* >SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --generate-notes onionhost-* SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
