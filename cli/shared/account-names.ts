// A name and a label for an account, from what a person or a file calls it.
import { parse } from 'node:path';
import { ACCOUNT_NAME } from '../../lib/policy/kinds.ts';
import { cleanLabel } from '../../lib/util/account-label.ts';

export const NOONS_FILE_NAME = 'noon_credentials_sensitive';
/** With what browsers and file managers add to a second copy. */
const NOONS_FILE = new RegExp(`^${NOONS_FILE_NAME}(?:[\\s\\d()._-]|copy)*$`, 'i');

export interface Naming {
  name?: string;
  label?: string;
}

/** Text that can be a name is one. Any other is kept as the label. */
export function namingOf(text: string | undefined): Naming {
  const cleaned = cleanLabel(text ?? '');
  return ACCOUNT_NAME.test(cleaned) ? { name: cleaned } : { label: cleaned || undefined };
}

/** Noon gives every key file the same name, which says nothing of the shop. */
export function namingOfFile(path: string): Naming {
  const { name } = parse(path);
  return path === '-' || NOONS_FILE.test(name) ? {} : namingOf(name);
}
