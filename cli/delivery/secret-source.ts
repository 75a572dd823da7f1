import { CURRENT, DEAD_LABEL, STAGED, type SecretVersion } from '../../lib/aws/secret-store.ts';
import { SecretsManagerStore } from '../../lib/aws/secrets.ts';
import { parseKeyFile, type NoonKey } from '../../lib/key-files/key-file.ts';
import { KeyFileError } from '../../lib/key-files/key-wrapping.ts';
import { parseLockLabel } from '../../lib/ledger/label-format.rules.ts';
import { Problem, StoreError } from '../../lib/util/problem.ts';
import { plainText } from '../../lib/util/text.ts';
import { personsSettings } from '../shared/aws-settings.ts';
import type { GlobalOptions } from '../shared/command.ts';

const RIGHTS =
  'Allow secretsmanager:GetSecretValue and secretsmanager:DescribeSecret on this secret, and kms:Decrypt on its KMS key if that is your own.';

/** The usual cures are for someone who can deploy the stack. */
function explainForApplication(error: unknown): never {
  if (!(error instanceof StoreError) || !/AccessDenied|Decryption|KMS/.test(error.message)) throw error;
  throw new Problem(error.code, error.message, RIGHTS);
}

export interface CurrentKey {
  key: NoonKey;
  /** Set if it does not work, or is not to work for long. A sentence without its full stop. */
  whyDead?: string;
}

/** The one secret that `run` and `pull` know of. */
export class SecretSource {
  readonly name: string;
  private readonly store: SecretsManagerStore;
  private version?: SecretVersion;
  /** A label is on one version, and whoever edits the secret makes another with the same key. */
  private readonly revokedIds = new Set<string>();

  constructor(private readonly options: GlobalOptions & { secret: string }) {
    this.name = plainText(options.secret);
    this.store = new SecretsManagerStore(personsSettings(options));
  }

  async read(): Promise<CurrentKey> {
    this.version = await this.readVersion();
    if (!this.version.stages.includes(STAGED)) await this.learnFromPrevious();
    return this.keyIn(this.version);
  }

  /** A role that may not describe the secret would never see a new key, and had better learn that now. */
  async readToWatch(): Promise<CurrentKey> {
    return (await Promise.all([this.read(), this.describe()]))[0];
  }

  /** It reads each version once, since a read is an event for a secretRead trigger. */
  async latest(): Promise<CurrentKey> {
    const { versionId, stages } = await this.describe().catch(async () => {
      await this.store.renewCredentials();
      return this.describe();
    });
    if (versionId === this.version?.versionId) return this.keyIn(Object.assign(this.version, { stages }));
    const read = await this.readVersion();
    // Either answer may lag behind a change, so they must agree.
    if (read.versionId === versionId || !this.version) this.version = read;
    return this.keyIn(this.version);
  }

  /** A role may be kept to the current version, and the last one may hold anything. */
  private learnFromPrevious(): Promise<unknown> {
    return this.store
      .read(this.options.secret, 'AWSPREVIOUS')
      .then((previous) => previous && this.keyIn(previous))
      .catch(() => undefined);
  }

  private async readVersion(): Promise<SecretVersion> {
    const version = await this.store.read(this.options.secret).catch(explainForApplication);
    if (!version) throw this.missing();
    return version;
  }

  private async describe(): Promise<Omit<SecretVersion, 'value'>> {
    const { stages } = await this.store.describe(this.options.secret).catch(explainForApplication);
    const versionId = stages.get(CURRENT);
    if (!versionId) throw this.missing();
    return { versionId, stages: [...stages.keys()].filter((stage) => stages.get(stage) === versionId) };
  }

  private keyIn({ value, stages }: SecretVersion): CurrentKey {
    try {
      const key = parseKeyFile(value);
      return { key, whyDead: this.whyDead(key, stages) };
    } catch (error) {
      if (!(error instanceof KeyFileError)) throw error;
      throw new Problem(
        error.code,
        `The secret ${this.name} holds no usable key. ${error.message}`,
        error.cure,
      );
    }
  }

  private whyDead({ keyId, expiresAt = Infinity }: NoonKey, stages: string[]): string | undefined {
    const locks = stages.map((stage) => parseLockLabel(stage)?.status);
    if (locks.includes('locked') || stages.includes(DEAD_LABEL)) this.revokedIds.add(keyId);
    if (this.revokedIds.has(keyId)) return `The key in ${this.name} has been revoked`;
    if (locks.includes('failed')) return `A lockdown is revoking the key in ${this.name}`;
    // Whoever pastes in a key by hand may leave the last one's date beside it.
    return stages.includes(STAGED) && expiresAt <= Date.now()
      ? `The key in ${this.name} has expired`
      : undefined;
  }

  private missing(): Problem {
    const message = `The secret ${this.name} does not exist or has no value`;
    return new Problem('unknown-secret', message, 'Check its name, the region and the AWS account.');
  }
}
