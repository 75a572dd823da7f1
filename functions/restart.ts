import { wireHelper, type Handler } from '../lib/lambda/wiring.ts';
import { handleRestart, openEcs } from '../lib/restarts/handle.ts';

export const handler: Handler = wireHelper((aws) => handleRestart(openEcs(aws)));
