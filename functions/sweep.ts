import { coldStart } from './wiring/cold-start.ts';
import type { Handler } from './wiring/handler.ts';

export const handler: Handler = coldStart(async () => {
  const { cloudWatchAlarms, handleSweep } = await import('./handlers/sweep.ts');
  return handleSweep(cloudWatchAlarms({}));
});
