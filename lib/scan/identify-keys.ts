import pMap from 'p-map';
import { isKeyShownGone } from '../ledger/known-keys.rules.ts';
import type { KeyNote, TriedNote } from '../ledger/notes.ts';
import { readCurrentRows } from '../ledger/read-rows.ts';
import { failed } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import { emptyRow } from '../ledger/row.ts';
import type { Ledger, Table } from '../ledger/store.ts';
import type { Gateway } from '../noon/gateway.ts';
import { tryKey, type LoginOutcome } from '../noon/try-key.ts';
import { allResponders, type Policy } from '../policy/policy.ts';
import { listedName, responderRowName } from '../policy/responder-names.ts';
import { projectOf, type Identity } from '../util/identity.ts';
import type { Log } from '../util/log.ts';
import { hasCode } from '../util/problem.ts';
import { MINUTE, SECOND } from '../util/time.ts';
import type { IdentifiedKey } from './findings.ts';
import { isRespondersOwn, nameOfKey, nameOfOwner } from './key-owner.rules.ts';
import {
  areProjectsKnown,
  CUT_OFF,
  projectsOf,
  statusOfKnownKey,
  statusOfUnknownKey,
  type KeyStatus,
} from './key-status.rules.ts';
import type { FoundKey } from './results.ts';
import { hashOfRsaKey, privateKeyOf } from './rsa-objects.ts';
import { allClues, type Clues } from './text/clues.ts';
import { isEmptiedSince } from './tried-keys.ts';

const LOGINS_AT_ONCE = 8;

/** What the ledger says of the keys at hand. */
interface Beliefs {
  byHash: Map<string, KeyNote>;
  byId: Map<string, KeyNote>;
  tried: Map<string, TriedNote>;
  rows: Map<string, Row>;
}

const unknown = (basis: string): KeyStatus => ({ state: 'unknown', basis });
const foreign = (basis: string): KeyStatus => ({ state: 'foreign', basis });

/** Asks the ledger and Noon whose each key is. Without the policy, only the ledger. */
export class KeyIdentifier {
  private isNoonAway = false;
  private projectsInSecrets?: Promise<Set<string>>;
  private beliefs: Beliefs = { byHash: new Map(), byId: new Map(), tried: new Map(), rows: new Map() };

  constructor(
    private readonly ledger: Table,
    private readonly log: Pick<Log, 'warn'>,
    private readonly policy?: Policy,
    private readonly gateway?: Gateway,
    /** The same table, by the policy's names. */
    private readonly accounts?: Ledger,
  ) {}

  async identify(keys: FoundKey[]): Promise<IdentifiedKey[]> {
    const { ledger } = this;
    const hashes = keys.map(({ rsa }) => hashOfRsaKey(rsa));
    const keyIds = keys.flatMap(({ clues }) => clues.flatMap((one) => one.keyIds));
    const [byHash, byId, tried] = await Promise.all([
      ledger.readNotes('key', hashes),
      ledger.readNotes('keyId', keyIds),
      ledger.readNotes('key#tried', hashes),
    ]);
    const holders = [...byHash.values(), ...tried.values()].flatMap(({ name }) => name ?? []);
    this.beliefs = {
      byHash,
      byId,
      tried,
      rows: await readCurrentRows(ledger, [...holders, ...this.responderNames()]),
    };
    return this.identifyAll(keys, hashes);
  }

  /** Only the ledger knows of IP locks, so without it a refusal proves nothing. */
  async identifyWithoutLedger(keys: FoundKey[]): Promise<IdentifiedKey[]> {
    this.projectsInSecrets = Promise.resolve(new Set());
    const identified = await this.identifyAll(
      keys,
      keys.map(({ rsa }) => hashOfRsaKey(rsa)),
    );
    const unsettled = unknown('The ledger could not be read, and no login showed that it works.');
    return identified.map((one) =>
      ['live', 'foreign'].includes(one.state) ? one : { ...one, ...unsettled },
    );
  }

  private async identifyAll(keys: FoundKey[], hashes: string[]): Promise<IdentifiedKey[]> {
    const identifyOne = (key: FoundKey, index: number): Promise<IdentifiedKey | undefined> => {
      const hash = hashes[index] ?? '';
      const note = this.beliefs.byHash.get(hash);
      return note ? this.known(key, note) : this.unseen(key, hash);
    };
    return (await pMap(keys, identifyOne, { concurrency: LOGINS_AT_ONCE })).filter(
      (one) => one !== undefined,
    );
  }

  private responderNames(): string[] {
    return (this.policy ? allResponders(this.policy) : []).map(({ secret }) => responderRowName(secret));
  }

  /** Where the guarded accounts' applications log in. For an account from OAuth, that may be its seller's project. */
  private async readProjectsInSecrets(): Promise<Set<string>> {
    const rows = await this.accounts?.readMany(this.policy?.accounts.map(({ name }) => name) ?? []);
    const keyIds = [...(rows?.values() ?? [])].flatMap(({ inSecret, key }) => (inSecret ?? key)?.id ?? []);
    const notes = await this.ledger.readNotes('keyId', keyIds);
    return new Set([...notes.values()].map(({ projectCode }) => projectCode));
  }

  /** Undefined if nothing shows that the key may be ours. A stranger's key is never tried. */
  private async projectToTry(clues: Clues, ours: Set<string>): Promise<string | undefined> {
    const { homeProject, ownProject } = clues;
    if (homeProject) return ours.has(homeProject) ? homeProject : undefined;
    if (!ownProject) return clues.projects.find((project) => ours.has(project));
    const isOurs =
      ours.has(ownProject) ||
      (await (this.projectsInSecrets ??= this.readProjectsInSecrets())).has(ownProject);
    return isOurs ? ownProject : undefined;
  }

  private rowOf(name: string): Row {
    return this.beliefs.rows.get(name) ?? emptyRow(name);
  }

  private nameOf(owner: Identity): string | undefined {
    const isOwn = (name: string): boolean => isRespondersOwn(this.rowOf(name), owner) === true;
    return this.policy && (nameOfOwner(this.policy, owner) ?? this.responderNames().find(isOwn));
  }

  private async known(key: FoundKey, note: KeyNote): Promise<IdentifiedKey> {
    const { keyId, projectCode } = note;
    const row = this.rowOf(note.name);
    const { login, owner = note.owner } = isKeyShownGone(row, keyId)
      ? { login: 'untried' as const }
      : await this.try(key, keyId, projectCode);
    const account = this.policy ? nameOfKey(this.policy, row, owner) : row.name;
    const status = statusOfKnownKey(row, note, login, this.gateway?.clock.now() ?? Date.now());
    return { key, keyId, account, owner, ...(key.rsa.p || status.state === 'dead' ? status : CUT_OFF) };
  }

  private async unseen(key: FoundKey, publicHash: string): Promise<IdentifiedKey | undefined> {
    const note = this.beliefs.tried.get(publicHash);
    const beside = allClues(key.clues);
    if (note?.workedAt !== undefined) return this.triedBefore(key, publicHash, note);
    const [nearest] = beside.keyIds;
    const keyIds = beside.keyIds.filter((keyId) => !this.beliefs.byId.has(keyId));
    const [keyId] = keyIds;
    // Damage to the modulus looks like some other key.
    if (nearest && !key.rsa.p) return { key, keyId: nearest, ...CUT_OFF };
    if (!keyId)
      return nearest && beside.areIdsSure
        ? { key, keyId: nearest, ...foreign('The id is ours, but this is some other private key.') }
        : undefined;
    if (!this.policy) return { key, keyId, ...statusOfUnknownKey('untried') };
    const responders = this.responderNames().map((name) => this.rowOf(name));
    const projects = projectsOf(this.policy, responders);
    const { homeProject, channels } = beside;
    if (homeProject && !projects.has(homeProject) && areProjectsKnown(this.policy, responders))
      return {
        key,
        keyId,
        ...foreign(
          'Its own record names an account in a project that the policy lacks, so it was not tried.',
        ),
      };
    const projectCode = await this.projectToTry(beside, projects);
    if (!projectCode)
      return {
        key,
        keyId,
        ...unknown('The ledger never saw it and no project of yours stands beside it, so it was not tried.'),
      };
    const found = await this.tryIds(key, publicHash, { keyIds, channels }, projectCode);
    const isStrangers =
      found.owner && !found.account && !projects.has(projectOf(found.owner.channelIdentifier) ?? projectCode);
    return isStrangers
      ? { key, keyId: found.keyId, ...foreign('Noon says that it is of another project.') }
      : found;
  }

  /** An earlier scan logged in with it, so its id is known whatever stands beside it. */
  private async triedBefore(key: FoundKey, publicHash: string, note: TriedNote): Promise<IdentifiedKey> {
    const { keyId, projectCode, owner, name } = note;
    const row = name === undefined ? undefined : this.rowOf(name);
    const account = this.policy ? this.nameOf(owner ?? {}) : row && listedName(row.name);
    const noted = (status: KeyStatus): IdentifiedKey => ({ key, keyId, account, owner, ...status });
    if (row && isEmptiedSince(row, note))
      return noted({ state: 'dead', basis: 'Noon has shown its account empty since it last logged in.' });
    if (this.gateway && key.rsa.p)
      return {
        account,
        ...(await this.tryIds(key, publicHash, { keyIds: [keyId], channels: [] }, projectCode)),
      };
    return noted(
      key.rsa.p ? unknown('It logged in at an earlier scan, and no lockdown has followed.') : CUT_OFF,
    );
  }

  private async tryIds(
    key: FoundKey,
    publicHash: string,
    clues: Pick<Clues, 'keyIds' | 'channels'>,
    projectCode: string,
  ): Promise<IdentifiedKey> {
    const logins: LoginOutcome[] = [];
    for (const keyId of clues.keyIds) {
      const { login, owner } = await this.try(key, keyId, projectCode);
      logins.push(login);
      if (login !== 'works') continue;
      // Trust only Noon's answer about the account: the file could name anybody's.
      const account = owner && this.nameOf(owner);
      const tried = { publicHash, keyId, projectCode, account, owner };
      return { key, keyId, account, owner, tried, ...statusOfUnknownKey(login) };
    }
    const [keyId = ''] = clues.keyIds;
    const status = statusOfUnknownKey(logins.find((login) => login !== 'refused') ?? 'refused');
    const claimed = clues.channels.flatMap((channelIdentifier) => this.nameOf({ channelIdentifier }) ?? []);
    return { key, keyId, ...(claimed[0] && { account: claimed[0] }), ...status };
  }

  private async try(
    { rsa }: FoundKey,
    keyId: string,
    projectCode: string,
  ): Promise<{ login: LoginOutcome; owner?: Identity }> {
    const { gateway } = this;
    if (!gateway || !rsa.p || this.isNoonAway) return { login: 'untried' };
    const options = {
      budget: { deadline: gateway.clock.now() + 2 * MINUTE },
      attempts: 2,
      timeoutMs: 5 * SECOND,
    };
    try {
      return await tryKey(gateway, { keyId, projectCode, privateKey: privateKeyOf(rsa, rsa.p) }, options);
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
