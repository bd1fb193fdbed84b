name: lonform
description: Validate, plan, apply or audit one building-control site.

inputs:
  command:
    description: validate, plan, apply or drift.
    required: true
  manifest:
    description: The site's manifest.
    default: site.yaml
  results:
    description: >-
      The folder for results. plan writes plan.json and plan.md there, apply reads plan.json, and
      drift writes snapshot.json, drift.md, drift.xml and report.html.
    default: lonform-results
  arguments:
    description: More options for the command, quoted as in a shell, such as --target 'lon.*'.
    default: ""
  package:
    description: >-
      What pip installs, such as a git URL or the path of a wheel. Without it: the repository of
      this action if that is lonform's own, or else the lonform that the runner has.
    default: ""

outputs:
  changes:
    description: true if plan or drift found differences, and false if not.
    value: ${{ steps.lonform.outputs.changes }}

runs:
  using: composite
  steps:
    - id: lonform
      shell: bash
      run: |
        "$(command -v python || command -v python3)" "$GITHUB_ACTION_PATH/run.py"
      # Inputs go through the environment, so that none of them is ever read as a command.
      env:
        INPUT_COMMAND: ${{ inputs.command }}
        INPUT_MANIFEST: ${{ inputs.manifest }}
        INPUT_RESULTS: ${{ inputs.results }}
        INPUT_ARGUMENTS: ${{ inputs.arguments }}
        INPUT_PACKAGE: ${{ inputs.package }}
