# Save as .github/workflows/noon-keys.yml. docs/scan.md says what to put in the three variables.
name: Noon keys
on:
  push:
  schedule:
    - cron: '17 3 * * *'
permissions:
  contents: read
  id-token: write
jobs:
  scan:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with: { fetch-depth: 0, persist-credentials: false }
      - uses: actions/setup-node@v4
        with: { node-version: 24 }
      - run: npm install --global --ignore-scripts --allow-remote=all "$PACKAGE"
        env:
          PACKAGE: ${{ vars.NOON_LOCKDOWN_PACKAGE }}
      - uses: aws-actions/configure-aws-credentials@v4
        with:
          role-to-assume: ${{ vars.NOON_SCAN_ROLE_ARN }}
          aws-region: ${{ vars.NOON_LOCKDOWN_REGION }}
      # Naming bash turns pipefail on, so a git that fails cannot pass for a clean history.
      - shell: bash
        run: git log -p --all --diff-merges=first-parent --text --unified=40 | noon-lockdown scan -
