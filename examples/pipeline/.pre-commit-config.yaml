repos:
  - repo: local
    hooks:
      - id: lonform-validate
        name: lonform validate
        entry: lonform validate site.yaml
        language: system
        pass_filenames: false
        always_run: true
