import { deployedHelper } from '../lib/lambda/deployed-helper.ts';
import { handleChannels } from '../lib/lambda/handle-channels.ts';
import type { Handler } from '../lib/lambda/handler.ts';

export const handler: Handler = deployedHelper(() => handleChannels());
