import { expect, test } from 'vitest';
import { explained } from '../../lib/aws/store-error.ts';
import { failed } from '../../lib/ledger/report.ts';
import { tolerate } from '../../lib/util/tolerate.ts';
import { LOCK, startSwept } from '../support/scene.ts';

const HERE = expect.stringMatching(/^test\/functions\/unexpected-errors.test.ts:\d+/);

test('a bug is reported and logged with where it was thrown, and an expected error without', async () => {
  const scene = await startSwept();
  scene.fault = ({ name }) => (name === 'noon.remove' ? undefined.length : undefined);
  const [bug] = (await scene.thrown('lockdown', LOCK)).results;
  expect([bug.code, bug.trace[0]]).toEqual(['unexpected', HERE]);
  expect(scene.world.logs.join()).toContain(JSON.stringify(bug.trace));

  scene.fault = ({ name }) => (name === 'noon.remove' ? 'fail' : undefined);
  const [outage] = (await scene.thrown('lockdown', LOCK)).results;
  expect([outage.code, outage.trace]).toEqual(['unreachable', undefined]);
});

test('a bug that is tolerated, or that happens inside a call to AWS, keeps its trace', async () => {
  const logged = [];
  const call = explained('ledger', 'read the ledger', async () => undefined.length);
  await tolerate({ warn: (_message, details) => logged.push(details) }, 'read', call);
  expect([logged[0].code, logged[0].trace[0]]).toEqual(['ledger-failed', HERE]);
});

test("nothing of an error's message gets into the trace, even where it looks like a frame", () => {
  const { trace } = failed(
    'shop',
    new SyntaxError('hunter2\n    at hunter2 (/hunter2.js:1:1)\n    at hunter2:1:1\n    at package.json:2:2'),
  );
  expect([trace[0], /hunter2|package/.test(trace.join())]).toEqual([HERE, false]);
});
