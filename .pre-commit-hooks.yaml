- id: lonform-validate
  name: lonform validate
  description: Check a site's manifest. Give another manifest than site.yaml under `args`.
  entry: lonform validate
  language: python
  pass_filenames: false
  always_run: true
