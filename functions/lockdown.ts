import { deployed } from '../lib/lambda/deployed.ts';
import { handleLockdown } from '../lib/lambda/handle-lockdown.ts';
import { createHandler, type Handler } from '../lib/lambda/handler.ts';

export const handler: Handler = createHandler(handleLockdown, deployed());
