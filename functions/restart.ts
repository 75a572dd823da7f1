import { deployedHelper } from '../lib/lambda/deployed-helper.ts';
import { handleRestart, openEcs } from '../lib/lambda/handle-restart.ts';
import type { Handler } from '../lib/lambda/handler.ts';

export const handler: Handler = deployedHelper((aws) => handleRestart(openEcs(aws)));
