import input from '@inquirer/input';
import select from '@inquirer/select';
import { Problem } from '../lib/core/problem.ts';

const CONTEXT = { output: process.stderr };

export const canAsk = (): boolean => process.stdin.isTTY && process.stderr.isTTY;

function declined(error: unknown): never {
  if (!(error instanceof Error) || error.name !== 'ExitPromptError') throw error;
  throw new Problem('declined', 'Stopped. Run the same command again to go on from here.', '');
}

/** A list with commas or spaces. `faultOf` says what is wrong with an item, and the question is then asked again. */
export async function askList(
  message: string,
  faultOf: (item: string) => string | undefined,
  required = false,
): Promise<string[]> {
  const itemsOf = (text: string): string[] => text.split(/[\s,;]+/).filter(Boolean);
  const validate = (text: string): string | true =>
    itemsOf(text).flatMap((item) => (faultOf(item) ? `${item} ${faultOf(item)}` : []))[0] ?? true;
  return itemsOf(await input({ message, validate, required }, CONTEXT).catch(declined));
}

export function askChoice<T>(message: string, choices: { name: string; value: T }[]): Promise<T> {
  return select({ message, choices }, CONTEXT).catch(declined);
}
