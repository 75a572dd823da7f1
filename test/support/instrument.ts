import { cdnPage } from '../../drill/noon/simulator.ts';
import { NoonError } from '../../lib/noon/errors.ts';
import { StoreError } from '../../lib/util/problem.ts';

const never = () => new Promise(() => {});

function faultOf(port, mayHaveLanded) {
  if (port === 'noon') return new NoonError('unreachable', 'The connection to Noon failed (injected)');
  return new StoreError(
    `${port === 'topics' ? 'topic' : port}-failed`,
    `Injected fault in ${port}`,
    'Try again.',
    { retryable: true, mayHaveLanded },
  );
}

/**
 * Stands between one Lambda instance and its real clients. `hooks.before(call)` may answer 'crash-before',
 * 'crash-after', 'fail', 'lose-answer', 'hang', 'slow' (within every time-out of Noon's), or 'page' (a CDN answers
 * in Noon's place). After a crash, nothing of that instance ever runs again.
 */
export function instrument(ports, clock, hooks = {}) {
  let isDead = false;
  let index = 0;
  const die = () => {
    isDead = true;
    hooks.onCrash?.();
    return never();
  };

  async function intercept(port, method, args) {
    if (isDead) return never();
    const name = port === 'noon' ? `noon.${args[0].name}` : `${port}.${method}`;
    const call = { name, port, args, index: index++ };
    const fate = await hooks.before?.(call);
    if (fate === 'crash-before') return die();
    if (fate === 'hang') return never();
    if (fate === 'slow') await clock.sleep(8000);
    const outcome = await clock.turn(async () => {
      if (isDead) return {};
      if (fate === 'fail') return { error: faultOf(port, false) };
      if (fate === 'page' && port === 'noon') {
        const { status, body } = cdnPage(call.index % 2 ? 403 : 404);
        return { value: { status, text: body, headers: {} } };
      }
      hooks.sending?.(call);
      const settled = await ports[port][method](...args).then(
        (value) => ({ value }),
        (error) => ({ error }),
      );
      hooks.after?.({ ...call, ...settled, fate });
      return settled;
    });
    if (isDead || fate === 'crash-after') return die();
    if (fate === 'lose-answer') throw faultOf(port, true);
    if (outcome.error) throw outcome.error;
    return outcome.value;
  }

  const proxy = (port) =>
    new Proxy(
      {},
      {
        get: (_target, method) =>
          method === 'prepare' ? () => {} : (...args) => intercept(port, method, args),
      },
    );
  return {
    ...Object.fromEntries(
      ['ledger', 'secrets', 'topics', 'noon', 'alarms', 'ecs', 'web'].map((port) => [port, proxy(port)]),
    ),
    hangUp: ports.hangUp,
    clock: {
      now: () => clock.now(),
      sleep: (milliseconds) => clock.sleep(milliseconds).then(() => isDead && never()),
      schedule: (milliseconds, action) => clock.schedule(milliseconds, () => isDead || action()),
    },
  };
}
