#!/bin/sh
# Runs story.js in earlier builds, and writes test/ledger/fixtures/stack-COMMIT.json for each.
#
#   test/rigs/released/record.sh [COMMIT...]
#
# BUILDS names a folder in which to keep the unpacked builds and their packages between runs.
set -eu

root=$(cd "$(dirname "$0")/../../.." && pwd)
if [ -z "${BUILDS:-}" ]; then
  BUILDS=$(mktemp -d)
  trap 'rm -rf "$BUILDS"' EXIT
fi
[ $# -gt 0 ] || set -- 20e6f4e e2717fa 33e7cd1 510932f

export AWS_ACCESS_KEY_ID=dummy AWS_SECRET_ACCESS_KEY=dummy AWS_EC2_METADATA_DISABLED=true
unset PROOF_SEED

for commit; do
  build=$BUILDS/$commit
  mkdir -p "$build/recorder"
  git -C "$root" archive "$commit" | tar -x -C "$build"
  cp "$root/test/rigs/released/story.js" "$build/recorder/story.test.js"
  cp "$root/test/support/seeded-keys.ts" "$build/recorder/"
  echo "export default { test: { include: ['recorder/*.test.js'], setupFiles: ['test/support/setup.ts'] } };" \
    >"$build/recorder.config.js"
  (
    cd "$build"
    [ -e node_modules ] || npm ci --ignore-scripts
    COMMIT=$commit FIXTURE=$root/test/ledger/fixtures/stack-$commit.json \
      node_modules/.bin/vitest run --config recorder.config.js --no-cache
  )
done
