import pMap from 'p-map';
import type { SecretVersion } from '../aws/secret-store.ts';
import { needsLogin, type Facts, type SecretFacts, type SecretLogin } from '../ledger/facts.rules.ts';
import { hasJustLeft, knownIdentity, twinsAmong } from '../ledger/ownership.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import { emptyRow } from '../ledger/row.ts';
import { withCondition, withoutConditions } from '../ledger/transitions/conditions.ts';
import { withReadSeen, withSecretSeen } from '../ledger/transitions/keys.ts';
import type { Budget } from '../noon/rate-limit.ts';
import { tryKey } from '../noon/try-key.ts';
import { canTry, type KeyHolder, type ManagedSecret } from '../policy/managed-secret.ts';
import type { Run } from '../run/run.ts';
import { MINUTE } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import { keyIn, secretFacts } from './secret-key.ts';
import { secretChanged } from './store-key.ts';

/** Keys that are not tried in this time wait for the next sweep. */
const LOGINS_MS = MINUTE;
const LOGINS_AT_ONCE = 16;

function withSecret(facts: Facts, secret: SecretFacts | undefined): Facts {
  const seen = { ...facts, row: facts.stored, secret };
  return { ...seen, row: withReadSeen(withSecretSeen(seen), secret?.key ? secret.labels : []) };
}

/** The facts about one account whose row and secret have already been read. */
export function factsOf(run: Run, keyHolder: KeyHolder, row: Row, current: SecretVersion | undefined): Facts {
  const facts = { ...keyHolder, policy: run.policy, now: run.clock.now(), stored: row, row };
  return withSecret(facts, keyHolder.managed && secretFacts(keyHolder.managed, current));
}

/** The row as it stands once what its secret holds is noted in it. */
export function rowWithSecret(
  run: Run,
  managed: ManagedSecret,
  row: Row,
  current: SecretVersion | undefined,
): Row {
  return factsOf(run, { name: managed.name, account: managed.account, managed }, row, current).row;
}

/** The facts from the ledger alone. Uses an empty row if the ledger did not answer. */
export function ledgerFacts(
  { policy, clock }: Pick<Run, 'policy' | 'clock'>,
  keyHolder: KeyHolder,
  rows: Map<string, Row> | undefined,
): Facts {
  const row = rows?.get(keyHolder.name) ?? emptyRow(keyHolder.name);
  return { ...keyHolder, policy, now: clock.now(), stored: row, row };
}

async function tryStoredKey(
  run: Run,
  managed: ManagedSecret,
  facts: Facts,
  budget: Budget,
): Promise<SecretLogin> {
  const key = keyIn(managed, await run.secrets.read(managed.secret));
  if (key.keyId !== facts.secret?.key?.keyId) throw secretChanged(managed);
  if (key.addresses && !canTry(managed, key.addresses)) return { outcome: 'inconclusive' };
  const { gateway } = run.responder(managed.responder);
  const { login, owner } = await tryKey(gateway, key, { budget, attempts: 2 });
  if (login === 'works') return { outcome: 'works', owner };
  // Noon may give the same message for a wrong address as for a dead key.
  return {
    outcome:
      login === 'refused' && canTry(managed, key.addresses ?? managed.addresses) ? 'refused' : 'inconclusive',
  };
}

/** Logs in with the secret's key, if that would tell us something new. */
export async function withLoginTried(run: Run, facts: Facts, budget: Budget = run): Promise<Facts> {
  const { managed, secret } = facts;
  if (!managed || !secret?.key || run.clock.now() >= budget.deadline || !needsLogin(facts)) return facts;
  const login = await tolerate(
    run.log,
    `try the key in ${managed.secret}`,
    tryStoredKey(run, managed, facts, budget),
  );
  return withSecret(facts, { ...secret, login });
}

/** Reads rows before secrets. Whoever changes a secret later also changes its row, which stops our step. */
export async function gatherFacts(run: Run, keyHolders: KeyHolder[]): Promise<Facts[]> {
  const rows = await run.ledger.readMany(keyHolders.map(({ name }) => name));
  const managedSecrets = new Map(
    keyHolders.flatMap(({ managed }) => (managed ? [[managed.secret, managed] as const] : [])),
  );
  const secrets = new Map<string, SecretFacts>();
  await run.secrets.readEach([...managedSecrets.keys()], (secret, found) => {
    const managed = managedSecrets.get(secret);
    if (managed) secrets.set(secret, secretFacts(managed, found));
  });
  const now = run.clock.now();
  const budget = { deadline: Math.min(run.deadline, now + LOGINS_MS), rateShare: run.rateShare };
  const look = (keyHolder: KeyHolder): Promise<Facts> => {
    const { managed } = keyHolder;
    const facts = { ...ledgerFacts(run, keyHolder, rows), now };
    const responderKeyId = managed && secrets.get(managed.responder.secret)?.key?.keyId;
    return withLoginTried(
      run,
      withSecret({ ...facts, responderKeyId }, managed && secrets.get(managed.secret)),
      budget,
    );
  };
  const staying = keyHolders.filter(({ name, account }) => !hasJustLeft(rows.get(name), account, now));
  const allFacts = await pMap(staying, look, { concurrency: LOGINS_AT_ONCE });
  const twins = twinsAmong(
    allFacts.flatMap(({ name, row, account }) =>
      account ? { name, identity: knownIdentity(row, account) } : [],
    ),
  );
  return allFacts.map((facts) => {
    const subject = twins.get(facts.name);
    const row = withoutConditions(facts.row, (old) => old.type === 'two-names' && old.subject !== subject);
    return { ...facts, row: subject ? withCondition(row, { type: 'two-names', subject }, now) : row };
  });
}
