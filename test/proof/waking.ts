// Promise 11: a person is woken for every emergency, and for nothing else.
import { RESPONDER_SECRET } from '../../drill/businesses.ts';

/** After these, the stack cannot tell a calm night from a bad one. */
const BLINDING = ['portal', 'redeploy', 'deactivated', 'ledger', 'table', 'forgotten repeat'];
const isBlinded = ({ mischief }) => BLINDING.some((kind) => mischief.has(kind));
const isByTrigger = (incident) => ['alarm', 'read'].includes(incident?.kind);
const hasIntruder = ({ truth, scene, incidents, mischief }) =>
  mischief.has('vague read') ||
  mischief.has('responder read') ||
  truth.madeBy('intruder').length > 0 ||
  scene.noon.directory.webhooks.length > 0 ||
  [...incidents.values()].some(({ kind }) => kind === 'read');

function isEmergency(referee, result, shop) {
  const { truth, scene, incidents } = referee;
  const incident = incidents.get(result.incident.id);
  const begun = [...incidents.values()].filter(
    (one) => one.begunAt !== undefined && (!shop || one.shop === shop || one.kind === 'responder'),
  );
  const isResponderHurt = result.responder !== undefined && result.responder !== 'restored';
  if (result.check === 'leaked-key') return begun.length > 0;
  if (isResponderHurt || result.action === 'heartbeat') return truth.responderWasDownAt > 0;
  if (result.outcome === 'contained')
    return (
      (isByTrigger(incident) && result.reissue !== 'auto') ||
      [...truth.keys.values()].some(({ bornBy }) => bornBy.isUntold)
    );
  if (result.action === 'lockdown' || result.action === 'reissue')
    return begun.length > 0 && ['failed', 'held', 'contested'].includes(result.outcome);
  const isDown = shop !== undefined && !truth.exists(truth.keyOf(shop));
  const mayWork = begun.some(({ doomed }) => doomed.some((id) => truth.exists(id)));
  const runsOnDeadKey = scene.service?.serving().some(({ holds }) => !holds.every((id) => truth.exists(id)));
  return isDown || mayWork || runsOnDeadKey || truth.responderWasDownAt > 0;
}

/** One message, as it is published. */
export function judgeSeverity(referee, actor, severity, results) {
  const isMiswired = [...referee.incidents.values()].some(
    ({ shop }) => shop && !actor.guarded.some((one) => one.shop === shop),
  );
  const isWarranted =
    isBlinded(referee) ||
    (isMiswired && results.some(({ code }) => ['unknown-trigger', 'unknown-account'].includes(code))) ||
    hasIntruder(referee) ||
    results.some((result) => isEmergency(referee, result, referee.shopIn(actor, result)));
  const what = results.map(({ action, outcome, code }) => `${action} ${code ?? outcome}`).join(', ');
  referee.require(11, severity !== 'critical' || isWarranted, `someone was woken for nothing: ${what}`);
  for (const result of results) {
    const incident = referee.incidents.get(result.incident.id);
    const keysWork =
      result.action === 'lockdown' &&
      result.outcome === 'failed' &&
      incident?.doomed.some((id) => referee.truth.exists(id));
    referee.require(11, !keysWork || severity === 'critical', 'a leaked key works, and nobody was woken');
    referee.require(
      11,
      result.outcome !== 'contained' || severity !== 'info',
      'a lockdown was told as routine',
    );
  }
}

function judgeWebhooks(referee) {
  const { scene, truth, told } = referee;
  const news = told.filter(({ check }) => check === 'webhook-changed').map(({ reason }) => reason);
  for (const { code } of truth.exists(truth.responderKey) ? scene.noon.directory.webhooks : [])
    referee.require(
      11,
      news.some((reason) => reason.includes(`${code} is new`)),
      "an intruder's webhook was never told",
    );
  return news.length > 0;
}

/** Once the faults have stopped: the pager, which hears only what is critical, is open exactly while it should be. */
export async function judgePager(referee) {
  const { scene, truth, told, pager } = referee;
  const { shop } = scene;
  const begun = referee.incidentsOf(shop).filter(({ begunAt }) => begunAt !== undefined);
  const key = truth.keys.get(truth.keyOf(shop));
  const isDown = !truth.exists(key?.id);
  const personKnows = begun.some((one) => !isByTrigger(one) || one.isCalledOff) || shop.requests?.length > 0;
  const keysWork = begun.some(
    (one) => (!one.isCalledOff || one.isTakenOver) && truth.exists(one.applicationKey),
  );
  const hasSign =
    judgeWebhooks(referee) ||
    told.some(
      (result) =>
        Date.parse(result.at) > (referee.dismissedAt ?? 0) &&
        (result.outcome === 'contested' ||
          result.check === 'unplaced-read' ||
          (result.keysRemoved > result.keysKnown && !result.doubt)),
    );
  referee.require(
    11,
    !referee.mischief.has('vague read') || told.some(({ check }) => check === 'unplaced-read'),
    "a stranger's read was never told",
  );
  const isOpen = () => pager.open.size > 0;
  referee.require(
    11,
    !(isDown && key?.diedBy.name === 'lockdown' && !personKnows) || isOpen(),
    'a trigger took the shop down, and no page is open',
  );
  referee.require(11, !keysWork || isOpen(), 'a leaked key works, and no page is open');
  referee.require(11, !hasSign || isOpen(), 'the page for an intruder ended by itself');

  for (const name of ['shop', `responder:${RESPONDER_SECRET}`]) await scene.dismiss(name, (ports) => ports);
  await referee.followUps();
  const isWell = !isDown && !keysWork && truth.exists(truth.responderKey) && !isBlinded(referee);
  referee.require(11, !isWell || !isOpen(), `all is well, and a page is still open: ${pager.pages}`);
}
