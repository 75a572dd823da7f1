import { coldStart } from '../lib/lambda/cold-start.ts';
import type { Handler } from '../lib/lambda/wiring.ts';

export const handler: Handler = coldStart(
  async () => (await import('../lib/lambda/handle-lockdown.ts')).handleLockdown,
);
