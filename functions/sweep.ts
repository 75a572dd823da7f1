import { deployed } from '../lib/lambda/deployed.ts';
import { handleSweep } from '../lib/lambda/handle-sweep.ts';
import { createHandler, type Handler } from '../lib/lambda/handler.ts';

export const handler: Handler = createHandler(handleSweep, deployed());
