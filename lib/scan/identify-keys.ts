import pMap from 'p-map';
import { projectOf, type Identity } from '../core/identity.ts';
import type { KeyNote } from '../core/notes.ts';
import { failed, hasCode } from '../core/problem.ts';
import type { Row } from '../core/row-schema.ts';
import { emptyRow, responderRowName } from '../core/row.ts';
import type { Log, Table } from '../core/stores.ts';
import { MINUTE, SECOND } from '../core/time.ts';
import type { NoonKey } from '../key-files/key-file.ts';
import type { Gateway } from '../noon/gateway.ts';
import { tryKey, type LoginOutcome } from '../noon/try-key.ts';
import { allResponders, type Policy } from '../policy/policy.ts';
import { isRespondersOwn, nameOfKey, nameOfOwner } from '../rules/key-owner.ts';
import type { Clues } from './clues.ts';
import {
  byUrgency,
  isSeenRemoved,
  projectsOf,
  statusOfKnownKey,
  statusOfUnknownKey,
  type KeyStatus,
} from './key-status.ts';
import type { FoundKey } from './results.ts';

export interface IdentifiedKey extends KeyStatus {
  key: FoundKey;
  keyId: string;
  /** Its name in the policy, or `responder:SECRET`. */
  account?: string;
  owner?: Identity;
}

const LOGINS_AT_ONCE = 8;

/** Asks the ledger and Noon whose each key is. Without the policy, only the ledger. */
export class KeyIdentifier {
  private isNoonAway = false;

  constructor(
    private readonly ledger: Table,
    private readonly log: Pick<Log, 'warn'>,
    private readonly policy?: Policy,
    private readonly gateway?: Gateway,
  ) {}

  async identify(keys: FoundKey[]): Promise<IdentifiedKey[]> {
    const { ledger, policy } = this;
    const [byHash, byId] = await Promise.all([
      ledger.readNotes(
        'key',
        keys.map(({ publicHash }) => publicHash),
      ),
      ledger.readNotes(
        'keyId',
        keys.flatMap(({ clues }) => clues.flatMap(({ keyIds }) => keyIds)),
      ),
    ]);
    const responders = (policy ? allResponders(policy) : []).map(({ secret }) => responderRowName(secret));
    const rows = await ledger.readMany([...[...byHash.values()].map(({ name }) => name), ...responders]);
    const rowOf = (name: string): Row => rows.get(name) ?? emptyRow(name);
    const identifyOne = async (key: FoundKey): Promise<IdentifiedKey | undefined> => {
      const note = byHash.get(key.publicHash);
      if (note) return this.known(key, note, rowOf(note.name));
      const readings = await pMap(
        key.clues,
        (clues) => this.unseen(key, clues, byId, responders.map(rowOf)),
        { concurrency: 1 },
      );
      return readings.filter((one) => one !== undefined).sort(byUrgency)[0];
    };
    return (await pMap(keys, identifyOne, { concurrency: LOGINS_AT_ONCE })).filter(
      (one) => one !== undefined,
    );
  }

  private async known(key: FoundKey, note: KeyNote, row: Row): Promise<IdentifiedKey> {
    const { keyId, projectCode } = note;
    const { login, owner } = isSeenRemoved(row, note)
      ? { login: 'untried' as const }
      : await this.try({ ...key, keyId, projectCode });
    const account = this.policy
      ? nameOfKey(this.policy, row, owner ?? note.owner)
      : (row.about?.name ?? note.name);
    return {
      key,
      keyId,
      account,
      owner: owner ?? note.owner,
      ...statusOfKnownKey(row, note, login, this.gateway?.clock.now() ?? Date.now()),
    };
  }

  private async unseen(
    key: FoundKey,
    clues: Clues,
    byId: Map<string, KeyNote>,
    responders: Row[],
  ): Promise<IdentifiedKey | undefined> {
    const {
      keyIds: [nearest, ...others],
      channelIdentifier,
      projectCode: named,
      hasAddresses,
    } = clues;
    if (!nearest) return undefined;
    const foreign = (basis: string): IdentifiedKey => ({ key, keyId: nearest, state: 'foreign', basis });
    const keyIds = [nearest, ...others].filter((keyId) => !byId.has(keyId));
    if (keyIds[0] === undefined) return foreign('The id is ours, but this is some other private key.');
    const { policy } = this;
    if (!policy) return { key, keyId: keyIds[0], ...statusOfUnknownKey('untried', hasAddresses) };

    const projects = projectsOf(policy, responders);
    const nameOf = (owner: Identity): string | undefined =>
      nameOfOwner(policy, owner) ?? responders.find((row) => isRespondersOwn(row, owner))?.name;
    const claimed = channelIdentifier === undefined ? undefined : nameOf({ channelIdentifier });
    const projectCode = projectOf(channelIdentifier) ?? named;
    if (!projectCode)
      return {
        key,
        keyId: keyIds[0],
        state: 'unknown',
        basis: 'The ledger never saw it and no project stands beside it, so it was not tried.',
      };
    if (!claimed && !projects.has(projectCode))
      return foreign('It names no project or account of the policy, and was not tried.');

    const logins: LoginOutcome[] = [];
    for (const keyId of keyIds) {
      const { login, owner } = await this.try({ ...key, keyId, projectCode });
      logins.push(login);
      if (login !== 'works') continue;
      // Trust only Noon's answer about the account: the file could name anybody's.
      const account = owner && nameOf(owner);
      const isStrangers =
        owner && !account && !projects.has(projectOf(owner.channelIdentifier) ?? projectCode);
      return isStrangers
        ? foreign('Noon says that it is of another project.')
        : { key, keyId, account, owner, ...statusOfUnknownKey(login, hasAddresses) };
    }
    return {
      key,
      keyId: keyIds[0],
      account: claimed,
      ...statusOfUnknownKey(logins.find((login) => login !== 'refused') ?? 'refused', hasAddresses),
    };
  }

  private async try(key: NoonKey): Promise<{ login: LoginOutcome; owner?: Identity }> {
    const { gateway } = this;
    if (!gateway || this.isNoonAway) return { login: 'untried' };
    const options = {
      budget: { deadline: gateway.clock.now() + 2 * MINUTE },
      attempts: 2,
      timeoutMs: 5 * SECOND,
    };
    try {
      return await tryKey(gateway, key, options);
    } catch (error) {
      // Any other refusal, such as for a wrong signature, proves nothing about the key with this id.
      if (hasCode(error, 'refused')) return { login: 'untried' };
      const { error: cause, cure, retryable } = failed('', error);
      if (!this.isNoonAway) this.log.warn('Could not try a key at Noon', { error: `${cause}. ${cure}` });
      this.isNoonAway ||= retryable;
      return { login: 'untried' };
    }
  }
}
