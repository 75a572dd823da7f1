import { deployedHelper, type Handler } from '../lib/lambda/handler.ts';
import { handleRestart, openEcs } from '../lib/restarts/handle.ts';

export const handler: Handler = deployedHelper((aws) => handleRestart(openEcs(aws)));
