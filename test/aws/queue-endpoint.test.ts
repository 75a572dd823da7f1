import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { json, listenOnLoopback, send } from '../../drill/http.ts';
import { countQueued } from '../../lib/aws/monitoring.ts';

async function startSqs(waiting) {
  const asked = [];
  const { url, close } = await listenOnLoopback(async (request, response) => {
    asked.push(JSON.parse(await text(request)).QueueUrl);
    send(response, json(200, { Attributes: { ApproximateNumberOfMessages: String(waiting) } }));
  });
  onTestFinished(close);
  return { url, asked };
}

test("a queue is asked about at AWS_ENDPOINT_URL, and not at its URL's own host", async () => {
  const [endpoint, queuesHost] = [await startSqs(3), await startSqs(7)];
  vi.stubEnv('AWS_ENDPOINT_URL', endpoint.url);
  onTestFinished(() => vi.unstubAllEnvs());
  const queue = `${queuesHost.url}/123456789012/failures`;
  expect([await countQueued({}, queue), endpoint.asked, queuesHost.asked]).toEqual([3, [queue], []]);
});
