import { count } from '../../lib/util/text.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { listText, printTable } from '../shared/tables.ts';
import { EXIT, print, printJson, say, showProgress } from '../shared/terminal.ts';
import { checkAlarms } from './doctor/alarms.ts';
import { explainCheck, grouped, runCheck, type CheckResult } from './doctor/check.ts';
import { checkHelper, checkJoining, checkLogins, checkSecrets, checkVersion } from './doctor/functions.ts';
import { checkQueue, checkSubscribers, testTopic } from './doctor/messages.ts';
import {
  checkKeepEmpty,
  checkLocalPolicy,
  checkLocks,
  checkModes,
  checkUnverified,
} from './doctor/policy.ts';
import { moreProtection } from './doctor/protection.ts';
import { checkRoutes } from './doctor/routes.ts';
import { checkTrail, checkUnseenReads } from './doctor/secret-reads.ts';

const flags = defineFlags((command) =>
  command
    .option('--probe', 'also create, use and remove a short-lived key')
    .option('--notify', 'also send a test by e-mail and to each channel; it pages whoever is on call'),
);

/** The checks that act. */
interface Tests {
  probe?: boolean;
  notify?: boolean;
}

export async function examine(
  stack: DeployedStack,
  { probe = false, notify }: Tests,
): Promise<CheckResult[]> {
  showProgress('Checking...');
  const logins = runCheck('login', () => checkLogins(stack));
  const checks = await Promise.all([
    logins,
    // The heartbeat may finish a lockdown, which is then no longer open.
    logins.then(() => runCheck('secrets', () => checkSecrets(stack, probe))),
    checkAlarms(stack),
    runCheck('routes', () => checkRoutes(stack), 'warning'),
    runCheck('policy', () => checkLocalPolicy(stack), 'warning'),
    logins.then(() => runCheck('locks', () => checkLocks(stack), 'warning')),
    runCheck('trail', () => checkTrail(stack)),
    runCheck('notifications', () => checkSubscribers(stack)),
    notify ? runCheck('notifications', () => testTopic(stack)) : [],
    runCheck('channels', () => checkHelper(stack, 'channels', notify)),
    runCheck('accounts', () => checkJoining(stack)),
    runCheck('restart', () => checkHelper(stack, 'restart')),
    ...stack.info.failureQueueUrls.map((url) => runCheck('queue', () => checkQueue(stack, url))),
  ]);
  showProgress('');
  return [
    ...checks.flat(),
    checkVersion(stack),
    ...checkUnverified(stack),
    ...checkModes(stack),
    ...checkUnseenReads(stack),
    ...checkKeepEmpty(stack),
  ];
}

async function doctor(options: OptionsOf<typeof flags>): Promise<number> {
  const stack = await DeployedStack.open(options);
  const findings = await examine(stack, options);
  const failures = findings.filter(({ status }) => status === 'failed').length;
  const advice = moreProtection(stack.policy, findings);
  if (options.json) printJson({ ready: failures === 0, findings, advice });
  else {
    const { isTTY } = process.stdout;
    const shown = grouped(findings.filter(({ isAdvice }) => !(isAdvice && isTTY)));
    await printTable(
      ['STATUS', 'CHECK', 'DETAIL'],
      shown.map((finding) => [finding.status, finding.check, explainCheck(finding)]),
    );
    if (advice.length > 0) (isTTY ? print : say)(listText('To add protection:', advice));
    const warnings = shown.filter(({ status, isAdvice }) => status === 'warning' && !isAdvice).length;
    const passed = `No check failed.${warnings > 0 ? ` See the ${count(warnings, 'warning')} in the table.` : ''}`;
    print(failures === 0 ? passed : `NOT ready: ${count(failures, 'check')} failed.`);
  }
  return failures === 0 ? EXIT.ok : EXIT.notWell;
}

export const command = defineCommand({
  summary: 'check that a lockdown would work now',
  flags,
  examples: ['doctor', 'doctor --probe', 'doctor --notify'],
  run: doctor,
});
