import { execFileSync } from 'node:child_process';
import { cpus } from 'node:os';
import { CASES } from './cases.ts';
import { toTableRow } from './figures.ts';
import { AWS_ROUND_TRIP_MS, ROUND_TRIP_MS } from './rig.ts';

const wanted = process.argv.slice(2);
const stray = wanted.find((name) => !(name in CASES));
if (stray) {
  console.error(`There is no case "${stray}". Choose from: ${Object.keys(CASES).join(', ')}.`);
  process.exit(2);
}

const node = execFileSync(process.env.LAMBDA_NODE ?? process.execPath, ['--version'])
  .toString()
  .trim();
console.log(
  `Node ${node}, ${cpus().length} cores of ${cpus()[0]?.model}, TLS, Noon ${ROUND_TRIP_MS} ms and AWS ${AWS_ROUND_TRIP_MS} ms away\n`,
);
console.log('| Case | Until the keys are gone | Baseline | Limit | Target |\n|---|---|---|---|---|');
for (const [name, measure] of Object.entries(CASES)) {
  if (wanted.length > 0 && !wanted.includes(name)) continue;
  for (const figure of await measure()) {
    console.log(toTableRow(figure));
    if (figure.isMet === false) process.exitCode = 1;
  }
}
