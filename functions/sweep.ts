import { deployed } from '../lib/lambda/deployed.ts';
import type { Handler } from '../lib/lambda/handler.ts';

export const handler: Handler = deployed(
  async () => (await import('../lib/lambda/handle-sweep.ts')).handleSweep,
);
