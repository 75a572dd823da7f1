// Plays Lambda's runtime in a child process: loads a bundle, then invokes it for each message.
import { readFileSync } from 'node:fs';
import { lambdaContext } from '../../../drill/aws/lambda-context.ts';
import type { Handler } from '../../../functions/wiring/handler.ts';

export interface HostReply {
  report?: unknown;
  error?: string;
  peakMegabytes: number;
  nodeVersion: string;
}

/** On Linux, maxRSS starts from what the parent held when it forked. */
function peakKilobytes(): number {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]);
}

// eslint-disable-next-line @typescript-eslint/no-require-imports -- as Lambda loads a CommonJS handler
const { handler } = require(process.argv[2] ?? '') as { handler: Handler };

process.on('message', ({ event }: { event: unknown }) => {
  const reply = (outcome: Partial<HostReply>): void =>
    void process.send?.({ ...outcome, peakMegabytes: peakKilobytes() / 1024, nodeVersion: process.version });
  handler(event, lambdaContext('packaged')).then(
    (report) => reply({ report }),
    (error: unknown) => reply({ error: String(error) }),
  );
});
