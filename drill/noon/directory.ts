import { generateKeyPairSync, randomBytes, type KeyObject } from 'node:crypto';
import type { Clock } from '../../lib/util/clock.ts';
import type { Switches } from './switches.ts';

export interface KeyFile {
  key_id: string;
  private_key: string;
  channel_identifier: string;
  project_code: string;
  type: string;
  issued_at: string;
}

/** The answer of the OAuth exchange. */
export interface Exchange {
  status: { status_id: number };
  /** The seller's own. */
  project_code: string;
  oauth_request_id: string;
  result: KeyFile;
}

export interface SimulatedKey {
  id: string;
  account: SimulatedAccount;
  publicKey: KeyObject;
  addresses: string[];
  expiresAt: number;
  worksFrom: number;
}

export interface SimulatedAccount {
  channelIdentifier: string;
  userCode: string;
  project: string;
  isOwner: boolean;
  isActive: boolean;
  isServiceAccount: boolean;
  quota: number;
  keys: Set<SimulatedKey>;
}

export interface KeyPair {
  pem: string;
  publicKey: KeyObject;
}

function newKeyPair(): KeyPair {
  const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return { pem: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(), publicKey };
}

export const REUSED_PAIRS = 3;
const reusedPairs: KeyPair[] = [];

/** Where the simulator's RSA keys come from. The tests put seeded ones here. */
export const keyPairs = {
  fresh: newKeyPair,
  reused: (index: number): KeyPair => (reusedPairs[index] ??= newKeyPair()),
};

/** Noon's true state: accounts and their keys. Calling it directly is like using the portal. */
export class Directory {
  readonly keys = new Map<string, SimulatedKey>();
  /** Where each project's orders are sent. Noon has no way to delete one. */
  readonly webhooks: { project: string; code: string; url: string; isActive: boolean }[] = [];
  private readonly accounts = new Map<string, SimulatedAccount>();
  private keysMade = 0;
  nextPair = (): KeyPair =>
    this.switches.reuseKeyPairs ? keyPairs.reused(this.keysMade++ % REUSED_PAIRS) : keyPairs.fresh();

  constructor(
    private readonly clock: Clock,
    private readonly switches: Switches,
  ) {}

  addAccount(name: string, traits: Partial<SimulatedAccount> = {}): SimulatedAccount {
    const project = traits.project ?? 'PRJ1234';
    const account: SimulatedAccount = {
      channelIdentifier: `${name}@p${project.slice(3)}.idp.noon.partners`,
      userCode: `prd-${name}-${project.slice(3)}@idp.noon.partners`,
      project,
      isOwner: false,
      isActive: true,
      isServiceAccount: true,
      quota: 5,
      keys: new Set(),
      ...traits,
    };
    this.accounts
      .set(`channel ${account.channelIdentifier.toLowerCase()}`, account)
      .set(`user ${account.userCode.toLowerCase()}`, account);
    return account;
  }

  find(by: 'channel' | 'user', identifier: string): SimulatedAccount | undefined {
    const account = this.accounts.get(`${by} ${identifier.toLowerCase()}`);
    const isExact = identifier === (by === 'user' ? account?.userCode : account?.channelIdentifier);
    return isExact || !this.switches.caseMatters ? account : undefined;
  }

  addKey(
    account: SimulatedAccount,
    limits: Partial<Pick<SimulatedKey, 'addresses' | 'expiresAt' | 'worksFrom'>> = {},
  ): KeyFile {
    const { pem, publicKey } = this.nextPair();
    const id = `noon-partners-key-id-${randomBytes(16).toString('hex')}`;
    const key = { id, account, publicKey, addresses: [], expiresAt: Infinity, worksFrom: 0, ...limits };
    this.keys.set(id, key);
    account.keys.add(key);
    return {
      key_id: id,
      private_key: pem,
      channel_identifier: account.channelIdentifier,
      project_code: account.project,
      type: 'apijwt',
      issued_at: new Date(this.clock.now()).toISOString(),
    };
  }

  /** A seller approves the integrator's application. Its account is in the integrator's project. */
  exchange(name: string, sellersProject: string): Exchange {
    const account = this.find('channel', `${name}@p1234.idp.noon.partners`) ?? this.addAccount(name);
    return {
      status: { status_id: 0 },
      project_code: sellersProject,
      oauth_request_id: randomBytes(8).toString('hex'),
      result: this.addKey(account),
    };
  }

  removeKey(id: string): void {
    const key = this.keys.get(id);
    if (key) key.account.keys.delete(key);
    this.keys.delete(id);
  }

  isLive(id: string): boolean {
    const key = this.keys.get(id);
    return key !== undefined && key.account.isActive && key.expiresAt > this.clock.now();
  }
}
