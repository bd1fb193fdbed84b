# Plan in a merge request, apply on merge, and audit on a pipeline schedule.
# For another site, repeat the last four blocks with its name and manifest.
stages: [plan, apply]

.lonform:
  tags: [$SITE]                    # a runner inside the building, with Python 3.11 or later
  resource_group: lonform-$SITE    # one job at a time on the site's network
  before_script:
    - |
      if [ -n "$LONFORM_PACKAGE" ]; then
        python3 -m venv .venv
        . .venv/bin/activate
        pip install --quiet "$LONFORM_PACKAGE"
      fi

.plan:
  stage: plan
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
    - if: $CI_PIPELINE_SOURCE == "push" && $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  script:
    - lonform validate "$MANIFEST"
    - lonform plan "$MANIFEST" --out plan.json
  artifacts:
    paths: [plan.json]

.apply:
  stage: apply
  environment: $SITE               # protect it, to choose who may start this job
  rules:
    - if: $CI_PIPELINE_SOURCE == "push" && $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
      when: manual
  script:
    - lonform apply "$MANIFEST" --plan plan.json
  artifacts:
    when: always
    paths: ["**/.lonform/"]        # the backups and the journal

.drift:
  stage: plan
  rules:
    - if: $CI_PIPELINE_SOURCE == "schedule"
  script:
    # An unreadable device fails each of these, and the audit must still be written.
    - lonform snapshot "$MANIFEST" --out snapshot.json || test -f snapshot.json
    - lonform report "$MANIFEST" --from snapshot.json --out report.html || test -f report.html
    - lonform drift "$MANIFEST" --from snapshot.json --format junit > drift.xml
  artifacts:
    when: always
    paths: [report.html, snapshot.json]
    reports:
      junit: drift.xml

.my-site:
  extends: .lonform
  variables: {SITE: my-site, MANIFEST: site.yaml}

plan my-site:
  extends: [.my-site, .plan]

apply my-site:
  extends: [.my-site, .apply]
  needs: [plan my-site]

drift my-site:
  extends: [.my-site, .drift]
