import { coldStart } from './wiring/cold-start.ts';
import type { Handler } from './wiring/handler.ts';

export const handler: Handler = coldStart(
  async () => (await import('./handlers/accounts.ts')).handleAccounts,
);
