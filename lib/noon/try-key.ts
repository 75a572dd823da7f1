import type { NoonKey } from '../key-files/key-file.ts';
import type { Identity } from '../util/identity.ts';
import { hasCode, type Problem } from '../util/problem.ts';
import type { CallOptions, Gateway } from './gateway.ts';
import { logIn, whoami } from './session.ts';

/** How a login ended. A live key used from the wrong address may also come back as `refused`. */
export type LoginOutcome = 'works' | 'refused' | 'wrong-address' | 'untried';

/** Waits for a login, and tells a refusal from an error. It throws if Noon did not say whether the key works. */
export async function tryLogin<T>(
  loggingIn: Promise<T>,
): Promise<{ login: 'works'; value: T } | { login: 'refused' | 'wrong-address'; error: Problem }> {
  try {
    return { login: 'works', value: await loggingIn };
  } catch (error) {
    if (!hasCode(error, 'key-refused', 'address-refused')) throw error;
    return { login: error.code === 'key-refused' ? 'refused' : 'wrong-address', error };
  }
}

/** Whether a key works from here, and whose it is. Only a signed token leaves the machine. */
export async function tryKey(
  gateway: Gateway,
  key: NoonKey,
  options: CallOptions,
): Promise<{ login: LoginOutcome; owner?: Identity }> {
  const tried = await tryLogin(
    logIn(gateway, key, options).then((session) => whoami(gateway, session, options)),
  );
  return tried.login === 'works' ? { login: 'works', owner: tried.value } : { login: tried.login };
}
