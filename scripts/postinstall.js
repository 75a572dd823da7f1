// Fetches what `deploy` needs, while the npm registry is known to be within reach. A checkout has it already.
import { existsSync } from 'node:fs';

if (!existsSync('cli')) await import('../dist/install-tools.js');
