import { handleChannels } from '../lib/channels/handle.ts';
import { deployedHelper, type Handler } from '../lib/lambda/handler.ts';

export const handler: Handler = deployedHelper(() => handleChannels());
