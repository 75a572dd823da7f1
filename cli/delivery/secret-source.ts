import { setTimeout as sleep } from 'node:timers/promises';
import { SecretsManagerStore } from '../../lib/aws/secrets.ts';
import { failed, Problem, StoreError } from '../../lib/core/problem.ts';
import { CURRENT, type SecretVersion } from '../../lib/core/stores.ts';
import { plainText } from '../../lib/core/text.ts';
import { parseKeyFile, type NoonKey } from '../../lib/key-files/key-file.ts';
import { KeyFileError } from '../../lib/key-files/key-wrapping.ts';
import { parseLockLabel } from '../../lib/rules/label-format.ts';
import { personsSettings } from '../aws-settings.ts';
import type { GlobalOptions } from '../command.ts';

const RIGHTS =
  'Allow secretsmanager:GetSecretValue and secretsmanager:DescribeSecret on this secret, and kms:Decrypt on its KMS key if that is your own.';

/** The usual cures are for someone who can deploy the stack. */
function explainForApplication(error: unknown): never {
  if (!(error instanceof StoreError) || !/AccessDenied|Decryption|KMS/.test(error.message)) throw error;
  throw new Problem(error.code, error.message, RIGHTS);
}

/** The one secret that `run` and `pull` know of. */
export class SecretSource {
  readonly name: string;
  private readonly store: SecretsManagerStore;

  constructor(private readonly options: GlobalOptions & { secret: string }) {
    this.name = plainText(options.secret);
    this.store = new SecretsManagerStore(personsSettings(options));
  }

  async read(): Promise<SecretVersion> {
    const version = await this.store.read(this.options.secret).catch(explainForApplication);
    if (!version) throw this.missing();
    return version;
  }

  /** Reads no value, so it is no event for a secretRead trigger. */
  async current(): Promise<Omit<SecretVersion, 'value'>> {
    const { stages } = await this.store.describe(this.options.secret).catch(explainForApplication);
    const versionId = stages.get(CURRENT);
    if (!versionId) throw this.missing();
    return { versionId, stages: [...stages.keys()].filter((stage) => stages.get(stage) === versionId) };
  }

  keyIn({ value }: SecretVersion): NoonKey {
    try {
      return parseKeyFile(value);
    } catch (error) {
      if (!(error instanceof KeyFileError)) throw error;
      throw new Problem(
        error.code,
        `The secret ${this.name} holds no usable key. ${error.message}`,
        error.cure,
      );
    }
  }

  revocationWarning({ stages }: Pick<SecretVersion, 'stages'>): string | undefined {
    return stages.some((stage) => parseLockLabel(stage)?.status === 'locked')
      ? `A lockdown has labelled the key in ${this.name} as revoked. The application needs a re-issue.`
      : undefined;
  }

  private missing(): Problem {
    const message = `The secret ${this.name} does not exist or has no value`;
    return new Problem('unknown-secret', message, 'Check its name, the region and the AWS account.');
  }
}

interface Watch {
  source: SecretSource;
  everyMs: number;
  log: (line: string) => void;
  /** Called after every look, so that what it could not do is tried again. */
  onKey: (key: NoonKey) => Promise<void>;
}

/** Goes on for ever, whatever fails. It reads each version once, and tells of a lasting fault once. */
export async function watchSecret(
  first: SecretVersion,
  { source, everyMs, log, onKey }: Watch,
): Promise<never> {
  let version = first;
  const look = async (): Promise<string | undefined> => {
    const current = await source.current();
    if (current.versionId !== version.versionId) {
      const read = await source.read();
      // Either answer may lag behind a change, so they must agree.
      if (read.versionId === current.versionId) version = read;
    }
    await onKey(source.keyIn(version));
    return source.revocationWarning(current);
  };
  const explain = (error: unknown): string => {
    const { error: cause, cure } = failed('', error);
    return `${cause.replace(/\.$/, '')}. The application keeps running, with the key that it has. ${cure}`;
  };
  for (let told = source.revocationWarning(first); ;) {
    await sleep(everyMs);
    const warning = await look().catch(explain);
    if (warning !== told) log(warning ?? `The secret ${source.name} is in order again.`);
    told = warning;
  }
}
