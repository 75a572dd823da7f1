import { deployed } from '../lib/lambda/deployed.ts';
import { handleReissue } from '../lib/lambda/handle-reissue.ts';
import { createHandler, type Handler } from '../lib/lambda/handler.ts';

export const handler: Handler = createHandler(handleReissue, deployed());
