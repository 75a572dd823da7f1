import type { Identity } from '../core/identity.ts';
import { hasCode } from '../core/problem.ts';
import type { NoonKey } from '../key-files/key-file.ts';
import type { CallOptions, Gateway } from './gateway.ts';
import { logIn, whoami } from './session.ts';

/** What came of a login with a key that was found. */
export type Login = 'works' | 'refused' | 'wrong-address' | 'untried';

/** Whether a key works from here, and whose it is. Only a signed token leaves the machine. Throws if Noon does not say. */
export async function tryLogin(
  gateway: Gateway,
  key: NoonKey,
  options: CallOptions,
): Promise<{ login: Login; owner?: Identity }> {
  try {
    return { login: 'works', owner: await whoami(gateway, await logIn(gateway, key, options), options) };
  } catch (error) {
    if (hasCode(error, 'key-refused')) return { login: 'refused' };
    if (hasCode(error, 'address-refused')) return { login: 'wrong-address' };
    throw error;
  }
}
