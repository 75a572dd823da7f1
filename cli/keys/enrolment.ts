import type { NoonKey } from '../../lib/key-files/key-file.ts';
import { enrollKey, enrollSeparateResponder, refuseDeadKey } from '../../lib/keys/enroll.ts';
import { storeFirstKey, type Seen } from '../../lib/keys/first-key.ts';
import { applyLabels } from '../../lib/keys/missed-lockdowns.ts';
import { keyIdIn } from '../../lib/keys/secret-key.ts';
import type { Incident } from '../../lib/ledger/incident.ts';
import type { Entry } from '../../lib/ledger/row-schema.ts';
import { connectWithKey } from '../../lib/noon/connect.ts';
import type { Responder } from '../../lib/noon/responder.ts';
import { tryLogin } from '../../lib/noon/try-key.ts';
import {
  managedSecretOf,
  managedSecretOfResponder,
  type ManagedSecret,
} from '../../lib/policy/managed-secret.ts';
import { describeTarget } from '../../lib/policy/policy.ts';
import type { Run } from '../../lib/run/run.ts';
import { isSameAccount, type Identity } from '../../lib/util/identity.ts';
import { Problem } from '../../lib/util/problem.ts';
import type { DeployedStack } from '../shared/deployed-stack.ts';
import { say } from '../shared/terminal.ts';

export interface Enrolment {
  secret?: string;
  asIs?: boolean;
  verify: boolean;
  /** For `add`, which has read the rows and secrets in batches, and may have logged in with the key. */
  seen?: Seen;
  provenAs?: Identity;
}

/** An account's secret, or with no name a responder's. */
export async function slotFor(
  stack: DeployedStack,
  name: string | undefined,
  options: Enrolment,
): Promise<ManagedSecret> {
  if (name !== undefined) {
    const managed = managedSecretOf(stack.policy, await stack.account(name));
    if (!managed)
      throw new Problem(
        'bad-usage',
        `The account ${name} has no secret in the policy.`,
        'Give it one and deploy.',
      );
    return managed;
  }
  return managedSecretOfResponder(stack.responder(options.secret));
}

async function identify(client: Responder, run: Run): Promise<Identity> {
  const tried = await tryLogin(client.identify({ budget: run }));
  if (tried.login === 'works') return tried.value;
  const cure =
    'It may be revoked: create a new key in the portal. Only if you are sure that it is live and locked to other addresses, add --no-verify.';
  throw new Problem('bad-key-file', 'Noon refuses this key, so nothing was stored.', cure);
}

async function enrollResponder(
  run: Run,
  managed: ManagedSecret,
  key: NoonKey,
  client: Responder,
  identity: Identity,
  options: Enrolment,
  incident: Incident,
): Promise<Entry> {
  const home = run.policy.accounts.find((account) => isSameAccount(identity, account));
  if (home && !options.asIs) {
    if (!options.verify)
      throw new Problem(
        'bad-usage',
        'Making a separate responder key takes a login, which --no-verify rules out.',
        'Add --as-is to store this very key.',
      );
    say(
      `The kill switch makes a second key in ${home.name} for its own use. We call that key the responder.`,
    );
    // The proof would come from this laptop, which is not where the functions are.
    return enrollSeparateResponder(
      { ...run, responder: () => client },
      { ...managed, egressIps: [] },
      incident,
      key.keyId,
    );
  }
  const homeSlot = home && managedSecretOf(run.policy, home);
  if (homeSlot && keyIdIn(homeSlot, await run.secrets.read(homeSlot.secret)) === key.keyId) {
    throw new Problem(
      'shared-key',
      `The application of ${home.name} holds this very key, and the two must differ.`,
      'Leave --as-is out.',
    );
  }
  return enrollKey(run, managed, key, incident);
}

/** Logs in with the key, and stores it for the account, or with no name for the responder. */
export async function enrollOne(
  stack: DeployedStack,
  run: Run,
  name: string | undefined,
  fromFile: NoonKey,
  options: Enrolment,
  incident: Incident,
): Promise<Entry> {
  const managed = await slotFor(stack, name, options);
  const { seen } = options;
  if (managed.account && !seen) await applyLabels(run, managed.account, 'laptop');
  const rowBeforeLogin = seen?.row ?? (await run.ledger.read(managed.name));
  refuseDeadKey(rowBeforeLogin, fromFile);
  const client = connectWithKey(stack.policy.noon.baseUrl, fromFile, run.clock);
  // The earlier login still holds if no lockdown has ever touched the row.
  const proven = seen && rowBeforeLogin.epoch === 0 ? options.provenAs : undefined;
  const identity = options.verify
    ? (proven ?? (await identify(client, run)))
    : { channelIdentifier: fromFile.channelIdentifier };
  const logInAgain = options.verify
    ? () => identify(connectWithKey(stack.policy.noon.baseUrl, fromFile, run.clock), run)
    : undefined;
  const provenAs = options.verify ? identity : undefined;
  const key = {
    ...fromFile,
    channelIdentifier: identity.channelIdentifier,
    provenAs,
    rowBeforeLogin,
    isFirst: seen !== undefined,
    logInAgain,
  };
  if (managed.account && isSameAccount(identity, managed.account) === false) {
    const message = `This key belongs to ${identity.channelIdentifier}, but ${managed.name} is ${describeTarget(managed.account)}.`;
    throw new Problem('bad-key-file', message, "Use that account's key file, or correct the policy.");
  }
  return managed.account
    ? enrollKey(run, managed, key, incident)
    : enrollResponder(run, managed, key, client, identity, options, incident);
}

/** As `enrollOne`, for `setup` and `add`: a key that is there already is kept. Gives undefined if nothing changed. */
export async function enrollFirst(...args: Parameters<typeof enrollOne>): Promise<Entry | undefined> {
  const [stack, run, name, key, options, incident] = args;
  const managed = await slotFor(stack, name, options);
  const done = await storeFirstKey(run, managed, key, incident, () => enrollOne(...args), options.seen);
  if (typeof done !== 'string') return done;
  say(done);
  return undefined;
}
