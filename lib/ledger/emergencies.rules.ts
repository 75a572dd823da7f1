// What is critical and still open in a row, beside the faults of checks.ts. `doctor` and `status` both read this.
import { hasAccessEnded } from '../policy/policy.ts';
import { isResponderAccount, listedName, secretOfResponderRow } from '../policy/responder-names.ts';
import type { Facts } from './facts.rules.ts';
import type { Fault } from './row-schema.ts';
import { isUncontained } from './row.ts';
import { hasCriticalFailure } from './transitions/reminders.ts';

type Emergency = Omit<Fault, 'level'>;

function openLockdown({ name, row }: Facts): Emergency | undefined {
  if (!isUncontained(row)) return undefined;
  const state =
    row.status === 'locked' ? 'may have emptied the wrong account' : `is unfinished (${row.status})`;
  const [whose, target] = isResponderAccount(row.name)
    ? [
        "The lockdown of the responder's own account",
        `--responder --secret ${secretOfResponderRow(listedName(row.name))}`,
      ]
    : ['Its lockdown', name];
  return {
    code: 'lockdown-unfinished',
    message: `${whose} ${state}, so keys may still work`,
    cure: `Mend the cause, which \`noon-lockdown history\` shows, and run \`noon-lockdown lock ${target}\`.`,
  };
}

function waitForPerson({ name, row, account, now }: Facts): Emergency | undefined {
  if (!row.awaitsPerson || isUncontained(row) || (account && hasAccessEnded(account, now))) return undefined;
  const [message, command] =
    row.status === 'active'
      ? ['A stranger has read its secret, and may have the present key', 'lock']
      : ['It is down, and no new key has come', 'reissue'];
  const cure = `Once the leak is closed, run \`noon-lockdown ${command} ${name}\`. \`unlock\` ends this too.`;
  return { code: 'locked', message, cure };
}

function overdueEnd({ name, row, account, now }: Facts): Emergency | undefined {
  if (!account || !hasAccessEnded(account, now) || row.status !== 'active' || !row.remindedAt.cap)
    return undefined;
  const cure = `If the date is right, run \`noon-lockdown lock ${name}\`. If not, correct it and deploy.`;
  return { code: 'access-ended', message: 'Its access has ended, and its keys still work', cure };
}

function failingSweep({ name, row }: Facts): Emergency | undefined {
  if (row.status !== 'active' || !hasCriticalFailure(row)) return undefined;
  const cure = `\`noon-lockdown history ${name}\` shows which, and what to do. The next sweep sees that it is mended.`;
  return { code: 'key-expiring', message: 'The sweep has found its key refused, or about to end', cure };
}

export function emergenciesIn(facts: Facts): Fault[] {
  return [openLockdown, waitForPerson, overdueEnd, failingSweep].flatMap((find): Fault[] => {
    const found = find(facts);
    return found ? [{ ...found, level: 'critical' }] : [];
  });
}
