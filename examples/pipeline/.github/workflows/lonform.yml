# Plan in a pull request, apply on merge, and audit every night, for each site listed below.
name: lonform

on:
  pull_request:
  push:
    branches: [main]
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:

permissions:
  contents: read
  pull-requests: write

jobs:
  site:
    # A pull request from a fork must never run on a machine inside a building.
    if: github.event_name != 'pull_request' || github.event.pull_request.head.repo.full_name == github.repository
    strategy:
      fail-fast: false
      matrix:
        # Each site needs a self-hosted runner with its name as a label, and an environment of
        # that name with required reviewers. Without reviewers, a merge is applied at once.
        include:
          - {site: my-site, manifest: site.yaml}
    uses: ./.github/workflows/lonform-site.yml
    with:
      site: ${{ matrix.site }}
      manifest: ${{ matrix.manifest }}
    secrets: inherit
