# The jobs for one site. Its concurrency group lets one of them at a time onto its network.
name: lonform site

on:
  workflow_call:
    inputs:
      site: {type: string, required: true}
      manifest: {type: string, required: true}

env:
  # A line for each {env: NAME} in the manifests.
  LON_KEY: ${{ secrets.LON_KEY }}
  CHANNEL_SECRET: ${{ secrets.CHANNEL_SECRET }}

jobs:
  plan:
    if: github.event_name == 'pull_request' || github.event_name == 'push'
    runs-on: [self-hosted, "${{ inputs.site }}"]
    concurrency: {group: "lonform-${{ inputs.site }}", cancel-in-progress: false}
    outputs:
      changes: ${{ steps.plan.outputs.changes }}
    steps:
      - uses: actions/checkout@v4
      - uses: ./.github/actions/lonform
        with:
          command: validate
          manifest: ${{ inputs.manifest }}
          package: ${{ vars.LONFORM_PACKAGE }}
      - id: plan
        uses: ./.github/actions/lonform
        with:
          command: plan
          manifest: ${{ inputs.manifest }}
          package: ${{ vars.LONFORM_PACKAGE }}
      - uses: actions/upload-artifact@v4
        with:
          name: plan-${{ inputs.site }}
          path: lonform-results
          overwrite: true
      - name: Comment on the pull request
        if: ${{ !cancelled() && github.event_name == 'pull_request' && hashFiles('lonform-results/plan.md') != '' }}
        uses: actions/github-script@v7
        env:
          SITE: ${{ inputs.site }}
        with:
          script: |
            const marker = `<!-- lonform ${process.env.SITE} -->\n`;
            const plan = require("fs").readFileSync("lonform-results/plan.md", "utf8");
            const body = marker + (plan || "The plan failed: see the job's log.");
            const issue = {...context.repo, issue_number: context.issue.number};
            const comments = await github.paginate(github.rest.issues.listComments, issue);
            const own = comments.find(c => c.user.type === "Bot" && c.body.startsWith(marker));
            await (own
              ? github.rest.issues.updateComment({...context.repo, comment_id: own.id, body})
              : github.rest.issues.createComment({...issue, body}));

  apply:
    needs: plan
    if: github.event_name == 'push' && needs.plan.outputs.changes == 'true'
    # Its reviewers approve the plan in this run's summary, and that saved plan is what is applied.
    environment: ${{ inputs.site }}
    runs-on: [self-hosted, "${{ inputs.site }}"]
    concurrency: {group: "lonform-${{ inputs.site }}", cancel-in-progress: false}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: plan-${{ inputs.site }}
          path: lonform-results
      - uses: ./.github/actions/lonform
        with:
          command: apply
          manifest: ${{ inputs.manifest }}
          package: ${{ vars.LONFORM_PACKAGE }}
      - name: Keep the backups and the journal
        if: always()
        uses: actions/upload-artifact@v4
        with:
          name: backups-${{ inputs.site }}-${{ github.run_attempt }}
          path: "**/.lonform/"
          include-hidden-files: true

  drift:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    runs-on: [self-hosted, "${{ inputs.site }}"]
    concurrency: {group: "lonform-${{ inputs.site }}", cancel-in-progress: false}
    steps:
      - uses: actions/checkout@v4
      - uses: ./.github/actions/lonform
        with:
          command: drift
          manifest: ${{ inputs.manifest }}
          package: ${{ vars.LONFORM_PACKAGE }}
      - if: always()
        uses: actions/upload-artifact@v4
        with:
          name: audit-${{ inputs.site }}
          path: lonform-results
          overwrite: true
