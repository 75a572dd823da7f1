import { say } from '../terminal.ts';
import { deployTools } from './tools.ts';

try {
  deployTools();
} catch (error) {
  // Every other command works without them.
  say(`${String(error)} The first deploy will try again.`);
}
