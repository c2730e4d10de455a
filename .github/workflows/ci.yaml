name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  # As an ordinary user, with no history and no Redis.
  plain:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with: {python-version: "3.11"}
      - run: make lint test

  rest:
    runs-on: ubuntu-24.04
    # The tests compare Slotkeeper with this Debian release's Redis 7.0.
    container:
      image: python:3.11-bookworm
      options: --init --privileged # Some tests make network namespaces.
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with: {fetch-depth: 0} # Some tests build the last release.
      # Debian's Go is too old for the tests of Go clients.
      - uses: actions/setup-go@v6
        with: {go-version: "1.26", cache: false}
      - uses: mamba-org/setup-micromamba@v2 # For Valkey and later Redis.
        with: {init-shell: none}
      - run: git config --global --add safe.directory "$PWD"
      - run: make test-rest

  kind:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with: {fetch-depth: 0}
      - uses: actions/setup-python@v6
        with: {python-version: "3.11"}
      - uses: mamba-org/setup-micromamba@v2 # For SeaweedFS.
        with: {init-shell: none}
      # The runner has Docker, Go, kubectl and Helm. This kind goes with the image in tests/e2e/kind.yaml.
      - run: |
          GOBIN="$RUNNER_TEMP/bin" go install sigs.k8s.io/kind@v0.33.0
          echo "$RUNNER_TEMP/bin" >>"$GITHUB_PATH"
      - run: make e2e

  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - run: pipx run cibuildwheel==4.4.0 --output-dir wheelhouse
        env:
          CIBW_BUILD: cp311-manylinux* cp312-manylinux* cp313-manylinux*
          CIBW_TEST_COMMAND: slotkeeper up --detach && slotkeeper down --purge
      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ matrix.os }}
          path: wheelhouse/*.whl

  image:
    needs: [plain, rest, kind]
    runs-on: ubuntu-24.04
    timeout-minutes: 120 # The Arm image is compiled under emulation.
    permissions:
      contents: read
      packages: write
    env:
      RELEASE: ${{ startsWith(github.ref, 'refs/tags/v') }}
    steps:
      - uses: actions/checkout@v5
      - uses: docker/setup-qemu-action@v3
      - uses: docker/setup-buildx-action@v3
      - uses: docker/metadata-action@v5
        id: image
        with:
          images: ghcr.io/${{ github.repository }}
          tags: |
            type=semver,pattern={{version}}
            type=sha
      - uses: docker/login-action@v3
        if: env.RELEASE == 'true'
        with:
          registry: ghcr.io
          username: ${{ github.actor }}
          password: ${{ secrets.GITHUB_TOKEN }}
      - uses: docker/build-push-action@v6
        with:
          context: .
          platforms: ${{ env.RELEASE == 'true' && 'linux/amd64,linux/arm64' || 'linux/amd64' }}
          push: ${{ env.RELEASE }}
          tags: ${{ steps.image.outputs.tags }}
          labels: ${{ steps.image.outputs.labels }}
          cache-from: type=gha
          cache-to: type=gha,mode=max

  release:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [wheels, image]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ secrets.GITHUB_TOKEN }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v4
        with: {pattern: wheels-*, path: dist, merge-multiple: true}
      - name: Publish the chart, pointing at the published image
        run: |
          version=${GITHUB_REF_NAME#v} image=ghcr.io/${GITHUB_REPOSITORY,,}
          sed -i "s|^  repository: .*|  repository: $image|" charts/slotkeeper/values.yaml
          sed -E "s|slotkeeper:[0-9][0-9.]*|$image:$version|" manifests/install.yaml >dist/install.yaml
          helm package charts/slotkeeper --version "$version" --app-version "$version" --destination dist
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          helm push dist/slotkeeper-*.tgz "oci://${image%/*}/charts"
      - run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes dist/*
