import { userInfo } from 'node:os';
import { openLoginPorts } from '../../functions/wiring/login.ts';
import { createServices, openPorts } from '../../functions/wiring/services.ts';
import { callerIdentity, credentialsOf } from '../../lib/aws/caller.ts';
import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { invokeFunction, NoSuchFunction, type Delay } from '../../lib/aws/functions.ts';
import {
  describePlace,
  placeOf,
  resourceName,
  type FunctionName,
  type StackInfo,
} from '../../lib/aws/stack-names.ts';
import { AccountLedger } from '../../lib/ledger/account-ledger.ts';
import { DynamoLedger } from '../../lib/ledger/dynamo-table.ts';
import type { Report } from '../../lib/ledger/report.ts';
import { LEDGER_FORMAT } from '../../lib/ledger/row.ts';
import { Dialer } from '../../lib/net/dialer.ts';
import { proxyInEnvironment } from '../../lib/net/proxy.ts';
import type { Description, MembersPage } from '../../lib/policy/description.ts';
import { keyHoldersOf, type KeyHolder } from '../../lib/policy/managed-secret.ts';
import {
  allResponders,
  findAccount,
  groupNames,
  selectNames,
  type Account,
  type Policy,
  type ResponderPolicy,
  type Selection,
} from '../../lib/policy/policy.ts';
import { admit } from '../../lib/run/load-members.ts';
import { startRun, type Run } from '../../lib/run/run.ts';
import type { TriedKey } from '../../lib/scan/tried-keys.ts';
import { issuePass } from '../../lib/secret-reads/pass.ts';
import { systemClock, type Clock } from '../../lib/util/clock.ts';
import { Problem } from '../../lib/util/problem.ts';
import { MINUTE, SECOND } from '../../lib/util/time.ts';
import { personsSettings } from './aws-settings.ts';
import type { GlobalOptions } from './command.ts';
import { explainName } from './local-policy.ts';
import { knownRegion } from './region.ts';
import { say, terminalLog } from './terminal.ts';
import { describeVersions } from './version.ts';

/** Enough for a cold start, and short enough that someone on call soon hears that AWS is silent. */
export const DESCRIBE_MS = 8 * SECOND;
const NOTE_MS = 2 * SECOND;

function call(
  aws: AwsSettings,
  stage: string,
  name: FunctionName,
  event: object,
  answerWithinMs?: number,
): Promise<unknown> {
  const onDelay = (delay: Delay): void =>
    say(
      delay === 'waking'
        ? `Lambda is waking the ${name} function, which was inactive. That can take a few minutes; waiting.`
        : `Lambda is throttling the ${name} function, so it has not run yet. Trying again.`,
    );
  return invokeFunction(aws, resourceName(stage, name), event, { answerWithinMs, onDelay });
}

export const isNoStack = (error: unknown): boolean => error instanceof NoSuchFunction;

/** A shell's AWS_REGION may be there for other work. */
async function withUsualRegion(error: unknown, options: GlobalOptions): Promise<never> {
  if (!(error instanceof NoSuchFunction)) throw error;
  const usual = await knownRegion(options);
  if (!usual || usual === options.region) throw error;
  const cure = `It was set up in ${usual}, so add --region ${usual}.`;
  throw new NoSuchFunction(error.code, error.message, cure);
}

/**
 * The ledger compares a command's times with the functions', so a laptop whose clock is off goes by theirs.
 * A smaller gap may be only the time that the answer took.
 */
function clockAt(stacksNow: number): Clock {
  const behindMs = stacksNow - Date.now();
  return Math.abs(behindMs) > DESCRIBE_MS
    ? { ...systemClock, now: () => Date.now() + behindMs }
    : systemClock;
}

/** For the workflows that run on the laptop. */
export function startLaptopRun(policy: Policy, info: StackInfo, aws: AwsSettings, clock = systemClock): Run {
  const dialer = new Dialer(new URL(policy.noon.baseUrl), proxyInEnvironment);
  const ports = openPorts(info, { ...openLoginPorts(policy, aws, dialer), clock });
  return startRun(createServices({ ...policy }, info, ports, terminalLog), 5 * MINUTE);
}

/** A deployed stage, reached with the person's own AWS credentials. */
export class DeployedStack {
  readonly ledger: AccountLedger;

  private constructor(
    readonly aws: AwsSettings,
    readonly info: StackInfo,
    readonly policy: Policy,
    readonly caller: Promise<string>,
    readonly clock: Clock,
    private readonly ledgerFormat: number,
    private readonly hasMembers = false,
  ) {
    this.ledger = new AccountLedger(new DynamoLedger(resourceName(info.stage, 'ledger'), aws), policy, clock);
  }

  /** With its members: all of them, unless these names, which a person has typed, are all found without that. */
  static async open(options: GlobalOptions, names?: string[]): Promise<DeployedStack> {
    const stack = await DeployedStack.openListed(options);
    await stack.loadMembers(names);
    return stack;
  }

  /** With only the accounts that the policy lists. */
  static async openListed(options: GlobalOptions): Promise<DeployedStack> {
    const aws = personsSettings(options);
    const caller = callerIdentity(aws).then((arn) => arn ?? `${userInfo().username} (AWS identity unknown)`);
    const describe = async (offset: number): Promise<Description> =>
      (await call(
        aws,
        options.stage,
        'lockdown',
        { action: 'describe', offset },
        DESCRIBE_MS,
      )) as Description;
    const { stack, policy, nextOffset, now, ledgerFormat, hasMembers } = await describe(0).catch(
      (error: unknown) => withUsualRegion(error, options),
    );
    const clock = clockAt(now);
    for (let offset = nextOffset; offset !== undefined;) {
      const page = await describe(offset);
      policy.accounts.push(...page.policy.accounts);
      policy.triggers.push(...page.policy.triggers);
      offset = page.nextOffset;
    }
    return new DeployedStack(aws, stack, policy, caller, clock, ledgerFormat, hasMembers);
  }

  /** Throws if some may be missing, after adding those that were found. */
  async loadMembers(names: string[] = []): Promise<void> {
    const unknown = (): string[] => names.filter((name) => !findAccount(this.policy, name));
    if (unknown().length > 0) await this.askForMembers(unknown());
    if (names.length === 0 || unknown().length > 0) await this.askForMembers();
  }

  private async askForMembers(accounts?: string[]): Promise<void> {
    if (!this.hasMembers) return;

    let page: MembersPage | undefined;
    do {
      const request = { action: 'members', accounts, after: page?.next };
      page = (await call(this.aws, this.info.stage, 'lockdown', request)) as MembersPage;
      admit(this, page.members);
      if (page.failure) throw new Problem(page.failure.code, page.failure.error, page.failure.cure);
    } while (page.next !== undefined);
  }

  /** For plans and questions. */
  get place(): string {
    return `stage ${this.info.stage}, ${describePlace(placeOf(this.info))}`;
  }

  async invoke(name: FunctionName, event: object): Promise<Report> {
    return (await call(this.aws, this.info.stage, name, event)) as Report;
  }

  /** A lockdown may be waiting, so this waits for a short time only. */
  async noteKeys(keys: TriedKey[]): Promise<void> {
    const noting = call(this.aws, this.info.stage, 'lockdown', { action: 'note-keys', keys }, NOTE_MS);
    const [result] = ((await noting) as Report).results;
    if (result?.outcome === 'failed') throw new Problem(result.code, result.error, result.cure);
  }

  /** The stack could not read what this command would write. Reading, and calling its functions, still work. */
  refuseOtherFormat(): void {
    if (this.ledgerFormat === LEDGER_FORMAT) return;
    throw new Problem(
      'bad-usage',
      `Nothing was done: this command and the stack keep the ledger in different formats. ${describeVersions(this.info.version)}`,
      this.ledgerFormat > LEDGER_FORMAT
        ? `Install ${this.info.version} here.`
        : 'Upgrade the stack with `noon-lockdown deploy`, and run this again. `lock`, `reissue` and `renew` work meanwhile.',
    );
  }

  /** For the workflows that run on the laptop, because they start from a private key that is there. */
  async startLocalRun(policy = this.policy): Promise<Run> {
    this.refuseOtherFormat();
    return startLaptopRun(policy, this.info, await this.withPass(), this.clock);
  }

  /** By default the main one. */
  responder(secret = this.policy.responder.secret): ResponderPolicy {
    const responders = allResponders(this.policy);
    const responder = responders.find((candidate) => candidate.secret === secret);
    if (responder) return responder;
    const known = responders.slice(0, 10).map((other) => other.secret);
    throw new Problem(
      'bad-usage',
      'No responder in the policy has that secret.',
      `Use one of: ${known.join(', ')}.`,
    );
  }

  async account(name: string): Promise<Account> {
    const account = findAccount(this.policy, name);
    if (!account) throw await explainName(this, 'account', name);
    return account;
  }

  /** Accounts and responders, as `status` names them. With no names, all. */
  async keyHolders(names: string[]): Promise<KeyHolder[]> {
    const all = new Map(keyHoldersOf(this.policy).map((keyHolder) => [keyHolder.name, keyHolder]));
    const stray = names.find((name) => !all.has(name));
    if (stray !== undefined) throw await explainName(this, 'account', stray);
    return names.length === 0 ? [...all.values()] : names.flatMap((name) => all.get(name) ?? []);
  }

  /** A mistyped name stops the command before anything is done. */
  async select(selection: Selection): Promise<Account[]> {
    const groups = groupNames(this.policy);
    const stray = selection.groups?.find((group) => !groups.has(group));
    if (stray !== undefined) throw await explainName(this, 'group', stray);
    const accounts: Account[] = [];
    for (const name of selectNames(this.policy, selection)) accounts.push(await this.account(name));
    return accounts;
  }

  /** A local run reads secrets, which must not look like a stranger's reads. */
  private async withPass(): Promise<AwsSettings> {
    if (!this.policy.triggers.some(({ secretRead }) => secretRead)) return this.aws;
    // The pass names this session, so the run must not renew it.
    const credentials = await credentialsOf(this.aws);
    const pass = { arn: await this.caller, accessKeyId: credentials.accessKeyId, issuedAt: this.clock.now() };
    return { ...this.aws, credentials, customUserAgent: await issuePass(this.ledger, pass) };
  }
}
