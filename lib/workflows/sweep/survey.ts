import { failed, Problem } from '../../core/problem.ts';
import type { Failed } from '../../core/report.ts';
import type { Row } from '../../core/row.ts';
import type { SecretVersion } from '../../core/stores.ts';
import type { NoonKey } from '../../noon/key-file.ts';
import { allResponders, type Account, type Policy } from '../../policy/policy.ts';
import { markIn, type MarkedStatus } from '../keys/revoked-mark.ts';
import { accountSlot, keyIn, responderSlot, type Slot } from '../keys/slot.ts';
import type { Run } from '../run.ts';

/** What a secret holds, less the private key. */
export type SecretFacts =
  | { key: Omit<NoonKey, 'privateKey'>; mark: MarkedStatus | undefined; failure?: undefined }
  | { key?: undefined; mark?: undefined; failure: Failed };

/** Something that the sweep looks after: an account, with or without a secret, or a responder. */
export interface Subject {
  name: string;
  account?: Account;
  slot?: Slot;
}

export interface Survey {
  rows: Map<string, Row>;
  secrets: Map<string, SecretFacts>;
}

export function subjectsOf(policy: Policy): Subject[] {
  const responders = new Map(
    allResponders(policy)
      .map(responderSlot)
      .map((slot) => [slot.name, slot]),
  );
  return [
    ...[...responders.values()].map((slot) => ({ name: slot.name, slot })),
    ...policy.accounts.map((account) => ({
      name: account.name,
      account,
      slot: accountSlot(policy, account),
    })),
  ];
}

function factsOf(slot: Slot, found: SecretVersion | Problem | undefined): SecretFacts {
  try {
    if (found instanceof Problem) throw found;
    const { privateKey: _privateKey, ...key } = keyIn(slot, found);
    return { key, mark: markIn(found?.stages) };
  } catch (error) {
    return { failure: failed(slot.name, error) };
  }
}

export async function readSecrets(run: Run, subjects: Subject[]): Promise<Survey['secrets']> {
  const slots = new Map(subjects.flatMap(({ slot }) => (slot ? [[slot.secret, slot] as const] : [])));
  const secrets: Survey['secrets'] = new Map();
  await run.secrets.readEach([...slots.keys()], (secret, found) => {
    const slot = slots.get(secret);
    if (slot) secrets.set(secret, factsOf(slot, found));
  });
  return secrets;
}

/** Rows come first: whoever changes a secret after that also changes its row, and our step then stands down. */
export async function survey(run: Run, subjects: Subject[]): Promise<Survey> {
  const rows = await run.ledger.readMany(subjects.map(({ name }) => name));
  return { rows, secrets: await readSecrets(run, subjects) };
}
