import { randomUUID } from 'node:crypto';
import pMap from 'p-map';
import type { Incident, Order } from '../ledger/incident.ts';
import { failed } from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import { withEntry, withWebhooks } from '../ledger/transitions/messages.ts';
import { updateRow } from '../ledger/update.ts';
import { responderBehind } from '../lockdown/responder-account.ts';
import type { ProjectWebhooks } from '../noon/webhooks.ts';
import {
  allResponders,
  findAccount,
  responderId,
  responderOf,
  type ResponderPolicy,
} from '../policy/policy.ts';
import { responderRowName } from '../policy/responder-names.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { count } from '../util/text.ts';
import { SECOND } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import { mergedWebhooks, newsOfWebhooks, toKnown } from './changes.rules.ts';

const AT_ONCE = 16;
/** The next sweep looks again, so a slow Noon must not hold this one's message up for long. */
const LONGEST_MS = 45 * SECOND;

function listing(run: Run): (responder: ResponderPolicy) => Promise<ProjectWebhooks> {
  const deadline = Math.min(run.overtime.deadline, run.clock.now() + LONGEST_MS);
  const budget = { deadline, rateShare: run.rateShare };
  return (responder) => run.responder(responder).listWebhooks({ budget, attempts: 2 });
}

/** The destinations, the message and the sign are saved in one write, so a change is told once. */
async function record(
  run: Run,
  name: string,
  { project, webhooks }: ProjectWebhooks,
  incident: Incident,
): Promise<WorkResult[]> {
  const [id, at, seen] = [randomUUID(), run.clock.now(), webhooks.map(toKnown)];
  let entry: Entry | undefined;
  await updateRow(run.ledger, name, (row) => {
    // Our write succeeded, though its answer was lost.
    if (row.outbox.some((saved) => saved.id === id)) return row;
    const known = row.webhooks?.[project];
    const result = newsOfWebhooks(name, project, known, seen);
    entry = result && { id, at, action: 'webhooks', incident, result };
    const noted = withWebhooks(row, project, mergedWebhooks(known ?? [], seen));
    return entry ? withEntry(noted, entry) : noted;
  });
  return entry ? [told(entry)] : [];
}

/** Lists the destinations of each responder's project. A failure is only logged; `doctor` shows it. */
export async function watchWebhooks(
  run: Run,
  responders: ResponderPolicy[],
  incident: Incident,
): Promise<WorkResult[]> {
  const list = listing(run);
  const watch = async (responder: ResponderPolicy): Promise<WorkResult[]> =>
    record(run, responderRowName(responder.secret), await list(responder), incident);
  const tolerant = async (responder: ResponderPolicy): Promise<WorkResult[]> =>
    (await tolerate(run.log, `look at the webhook destinations of ${responder.secret}`, watch(responder))) ??
    [];
  return (await pMap(responders, tolerant, { concurrency: AT_ONCE })).flat();
}

/** After a lockdown: looks at the projects of the accounts that were locked. */
export function watchWebhooksAfter(run: Run, orders: Order[]): Promise<WorkResult[]> {
  const responders = orders
    .flatMap(({ accounts }) => accounts)
    .flatMap((name) => {
      const account = findAccount(run.policy, name);
      return account ? responderOf(run.policy, account) : (responderBehind(run, name) ?? []);
    });
  const distinct = new Map(responders.map((responder) => [responderId(responder), responder]));
  // An incident of its own, so that it pages even if the lockdown has.
  const incident = {
    id: `webhooks:${run.id}`,
    source: `A look at the webhook destinations, after ${orders[0]?.incident.id}`,
  };
  return watchWebhooks(run, [...distinct.values()], incident);
}

/** For `doctor` and `setup`. What they see is recorded too, so that no later hijack can pass for the first sight. */
export async function checkWebhooks(run: Run, incident: Incident): Promise<WorkResult[]> {
  const list = listing(run);
  const check = async (responder: ResponderPolicy): Promise<WorkResult> => {
    const common = { account: responderRowName(responder.secret), step: 'webhooks' };
    try {
      const found = await list(responder);
      const [news] = await record(run, common.account, found, incident);
      if (news) return { ...news, result: { ...news.result, ...common } };
      const hosts = found.webhooks.map((one) => toKnown(one).host).join(', ');
      const reason = `${found.project} has ${count(found.webhooks.length, 'webhook destination')}${hosts && `: ${hosts}`}.`;
      return untold(incident, { ...common, outcome: 'healthy', reason });
    } catch (error) {
      return untold(incident, {
        ...common,
        outcome: 'reminded',
        reason: `Its project's webhook destinations cannot be listed or recorded, so an intruder's would go unnoticed: ${failed(common.account, error).error}.`,
        cure: 'Lockdowns do not need this. If it lasts, ask Noon to let the account list them.',
      });
    }
  };
  return pMap(allResponders(run.policy), check, { concurrency: AT_ONCE });
}
