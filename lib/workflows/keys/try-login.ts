import { hasCode } from '../../core/problem.ts';
import type { Identity } from '../../core/row.ts';
import type { CallOptions, Gateway } from '../../noon/gateway.ts';
import type { NoonKey } from '../../noon/key-file.ts';
import { logIn, whoami } from '../../noon/session.ts';
import type { Login } from '../../rules/leaks.ts';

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
