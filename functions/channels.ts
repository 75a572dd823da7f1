import { handleChannels } from '../lib/channels/handle.ts';
import { wireHelper, type Handler } from '../lib/lambda/wiring.ts';

export const handler: Handler = wireHelper(() => handleChannels());
