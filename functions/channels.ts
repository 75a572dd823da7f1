import { handleChannels } from './handlers/channels.ts';
import { wireHelper, type Handler } from './wiring/handler.ts';

export const handler: Handler = wireHelper(() => handleChannels());
