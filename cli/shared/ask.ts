import { homedir } from 'node:os';
import input from '@inquirer/input';
import select from '@inquirer/select';
import { Problem } from '../../lib/util/problem.ts';

const CONTEXT = { output: process.stderr };

/** Says what is wrong with an answer, and the question is then asked again. */
type FaultFinder = (answer: string) => string | undefined | Promise<string | undefined>;

export const canAsk = (): boolean => process.stdin.isTTY && process.stderr.isTTY;

function declined(error: unknown): never {
  if (!(error instanceof Error) || error.name !== 'ExitPromptError') throw error;
  throw new Problem('declined', 'Stopped. Run the same command again to go on from here.', '');
}

/** `usual` is the answer that Enter alone gives. */
export async function askText(
  message: string,
  { usual, faultOf }: { usual?: string; faultOf?: FaultFinder } = {},
): Promise<string> {
  const validate = async (text: string): Promise<string | true> => (await faultOf?.(text.trim())) ?? true;
  return (await input({ message, default: usual, validate }, CONTEXT).catch(declined)).trim();
}

/** No shell stands between, so this undoes what one would: `~`, and the quotes or backslashes of a dragged file. */
export function typedPath(text: string): string {
  const [, , quoted] = /^(['"])(.*)\1$/.exec(text) ?? [];
  const path = quoted ?? (process.platform === 'win32' ? text : text.replace(/\\(.)/g, '$1'));
  return path.replace(/^~(?=[\\/])/, () => homedir());
}

export function askChoice<T>(message: string, choices: { name: string; value: T }[]): Promise<T> {
  return select({ message, choices }, CONTEXT).catch(declined);
}
