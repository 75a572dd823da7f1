// Whose a key is, by Noon's word alone, and whether that account may join.
import pMap from 'p-map';
import type { NoonKey } from '../key-files/key-file.ts';
import { logInWhenReady } from '../keys/new-key.ts';
import { NoonError } from '../noon/errors.ts';
import { whoami } from '../noon/session.ts';
import {
  allResponders,
  responderId,
  responderOf,
  withAnyOf,
  type OpenGroup,
  type ResponderPolicy,
} from '../policy/policy.ts';
import { responderRowName } from '../policy/responder-names.ts';
import type { Run } from '../run/run.ts';
import { projectOf, type Identity } from '../util/identity.ts';
import { Problem } from '../util/problem.ts';
import { MINUTE } from '../util/time.ts';
import { isOfAccount } from './member-lease.ts';

/** A key that is older than this, and is refused, will not begin to work. */
const NEW_KEY_MS = 5 * MINUTE;

/** Throws unless the key logs in. */
export async function askNoonWhose(run: Run, key: NoonKey): Promise<Identity> {
  const { gateway } = run.responder(run.policy.responder);
  const isNew = run.clock.now() - (key.issuedAt ?? 0) < NEW_KEY_MS;
  const session = await logInWhenReady(run, gateway, key, isNew ? run.policy.reissue.proofSeconds : 0);

  if (session instanceof NoonError) {
    const cure =
      'Hand in a live key with no IP lock, as the OAuth exchange gives it. To bring in an account whose key is locked to other addresses, list it in the policy and run `noon-lockdown move`.';
    throw new Problem(
      'bad-key-file',
      `Noon refuses this key, so nothing was added. ${session.message}`,
      cure,
    );
  }
  return whoami(gateway, session, { budget: run });
}

/** Each responder's own account, as far as the ledger knows, by its secret. */
export async function recordedResponders({
  policy,
  ledger,
}: Pick<Run, 'policy' | 'ledger'>): Promise<Map<string, Identity[]>> {
  const secrets = allResponders(policy).map(({ secret }) => secret);
  const rows = await ledger.readMany(secrets.map(responderRowName));

  return new Map(
    secrets.map((secret) => {
      const { identity, key } = rows.get(responderRowName(secret)) ?? {};
      return [secret, [identity, key?.owner].filter((one) => one !== undefined)];
    }),
  );
}

/** A warm session may be of an account that the responder has since left, so the ledger's word counts too. */
export async function responderIdentities(run: Run, asked: ResponderPolicy): Promise<Identity[]> {
  const recorded = await recordedResponders(run);

  const identitiesOf = async (responder: ResponderPolicy): Promise<Identity[]> => {
    const known = recorded.get(responder.secret) ?? [];
    if (known.length > 0 && responderId(responder) !== responderId(asked)) return known;
    return [...known, await run.responder(responder).identify({ budget: run })];
  };
  return (await pMap(allResponders(run.policy), identitiesOf, { concurrency: 8 })).flat();
}

export function alreadyGuarded({ channelIdentifier }: Identity, name: string): Problem {
  return new Problem(
    'already-guarded',
    `${channelIdentifier} is guarded already, as ${name}, so nothing was changed`,
    'The key that was handed in still works. If nothing is to use it, delete it in the portal.',
  );
}

/** Throws unless the key logs in, and is of an account that the group's responder can lock and the policy lacks. */
export async function ownerThatMayJoin(run: Run, group: OpenGroup, key: NoonKey): Promise<Identity> {
  const responder = responderOf(run.policy, group);
  const client = run.responder(responder);
  client.gateway.prepare(2);
  const [owner, responders, { projectCode }] = await Promise.all([
    askNoonWhose(run, key),
    responderIdentities(run, responder),
    client.session(run),
  ]);
  const { channelIdentifier } = owner;

  if (responders.some((identity) => isOfAccount(identity, owner)))
    throw new Problem(
      'responders-account',
      `The key is of ${channelIdentifier}, a responder's own account, so nothing was added`,
      "Find out how the caller came by a project owner's key. If it has leaked, run `noon-lockdown lock --responder`.",
    );

  const listed = withAnyOf(run.policy, owner);
  if (listed) throw alreadyGuarded(owner, listed.name);

  const home = projectOf(channelIdentifier) ?? projectCode;
  if (home.toUpperCase() !== projectCode.toUpperCase())
    throw new Problem(
      'wrong-project',
      `${channelIdentifier} is in the project ${home}, where the responder of ${group.name} cannot revoke it, so nothing was added`,
      `Add it to a group whose responder is an owner of ${home}.`,
    );
  return owner;
}
