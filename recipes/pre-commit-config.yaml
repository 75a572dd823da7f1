# For pre-commit.com: add this to .pre-commit-config.yaml. It needs noon-lockdown on the PATH, and no network.
repos:
  - repo: local
    hooks:
      - id: noon-lockdown
        name: no Noon key
        language: system
        entry: noon-lockdown scan --staged --offline
        pass_filenames: false
        always_run: true
