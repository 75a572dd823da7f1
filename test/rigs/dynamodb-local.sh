#!/usr/bin/env bash
# Runs the ledger's contract on AWS's own DynamoDB Local. Usage: test/rigs/dynamodb-local.sh PATH/DynamoDBLocal.jar
set -euo pipefail

port=$(node -e "const server = net.createServer().listen(0, '127.0.0.1', () => (console.log(String(server.address().port)), server.close()))")
export LEDGER_ENDPOINT=http://127.0.0.1:$port
java -Djava.library.path="$(dirname "$1")/DynamoDBLocal_lib" -jar "$1" -inMemory -disableTelemetry -port "$port" &
java=$!
trap 'kill "$java"' EXIT

# A cold JVM would outlast the client's time-out, so it answers one real call first.
curl --silent --show-error --fail --noproxy '*' --retry 60 --retry-delay 1 --retry-connrefused --output /dev/null --data '{}' \
  --header 'X-Amz-Target: DynamoDB_20120810.ListTables' \
  --header 'Authorization: AWS4-HMAC-SHA256 Credential=drill/20270101/eu-west-1/dynamodb/aws4_request' "$LEDGER_ENDPOINT" 2>/dev/null
npx vitest run --project source test/aws/contract --testNamePattern 'the ledger'
