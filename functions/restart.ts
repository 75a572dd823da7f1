import { handleRestart, openEcs } from './handlers/restart.ts';
import { wireHelper, type Handler } from './wiring/handler.ts';

export const handler: Handler = wireHelper((aws) => handleRestart(openEcs(aws)));
