// Slack, Teams, Telegram and PagerDuty on loopback. Each refuses what its service's documentation does not allow.
import { text as readText } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import * as z from 'zod';
import { listenOnLoopback } from '../../drill/http.ts';
import { MINUTE } from '../../lib/util/time.ts';
import { startSwept } from './scene.ts';

const CHAT_ID = '-1001234567890';

const plain = (max) =>
  z.strictObject({
    type: z.literal('plain_text'),
    text: z
      .string()
      .min(1)
      .max(max)
      .regex(/^([^<>&]|&(amp|lt|gt);)*$/),
    emoji: z.boolean(),
  });
const slack = z.looseObject({
  text: z.string().regex(/^[^<>]+$/),
  blocks: z
    .array(
      z.union([
        z.strictObject({ type: z.literal('header'), text: plain(150) }),
        z.strictObject({ type: z.literal('section'), text: plain(3000) }),
      ]),
    )
    .max(50),
});
const textRun = z.looseObject({ type: z.literal('TextRun'), text: z.string().min(1) });
const teams = z.strictObject({
  type: z.literal('message'),
  attachments: z.tuple([
    z.looseObject({
      contentType: z.literal('application/vnd.microsoft.card.adaptive'),
      content: z.looseObject({
        type: z.literal('AdaptiveCard'),
        version: z.enum(['1.2', '1.3', '1.4']),
        body: z.array(z.looseObject({ type: z.literal('RichTextBlock'), inlines: z.array(textRun).min(1) })),
      }),
    }),
  ]),
});
const telegram = z
  .looseObject({
    chat_id: z.literal(CHAT_ID),
    text: z.string().min(1).max(4096),
    parse_mode: z.never().optional(),
  })
  .refine(({ text, entities = [] }) =>
    entities.every(({ offset, length }) => offset + length <= text.length),
  );
const event = { routing_key: z.string().length(32), dedup_key: z.string().min(1).max(255) };
const pagerDuty = z.union([
  z.strictObject({ ...event, event_action: z.literal('resolve') }),
  z.strictObject({
    ...event,
    event_action: z.literal('trigger'),
    payload: z.looseObject({
      summary: z.string().min(1).max(1024),
      source: z.string().min(1),
      severity: z.enum(['critical', 'error', 'warning', 'info']),
      timestamp: z.iso.datetime().optional(),
    }),
  }),
]);

const TOKENS = {
  slack: 'slackhooktoken',
  teams: 'teamssignature',
  telegram: '1234:bottoken_x',
  pagerDuty: 'r'.repeat(32),
};
const SERVICES = {
  slack: { shape: slack, path: `/services/T0/B0/${TOKENS.slack}`, status: 200, maxBytes: 40_000 },
  teams: { shape: teams, path: `/workflows/run?sig=${TOKENS.teams}`, status: 202, maxBytes: 28_000 },
  telegram: { shape: telegram, path: `/bot${TOKENS.telegram}/sendMessage`, status: 200, maxBytes: Infinity },
  pagerDuty: { shape: pagerDuty, path: '/v2/enqueue', status: 202, maxBytes: 512_000 },
};

const ANSWERS = {
  slack: 'ok',
  teams: '',
  telegram: '{"ok":true,"result":{"message_id":1}}',
  pagerDuty: '{"dedup_key":"x","message":"Event processed","status":"success"}',
};

export async function startChannels() {
  const channels = {
    tokens: Object.values(TOKENS),
    heard: { slack: [], teams: [], telegram: [], pagerDuty: [] },
    malformed: [],
    /** PagerDuty's open alerts, and a summary for each time that it woke someone. */
    open: new Set(),
    pages: [],
    /** May give `{ status, headers, body }`, or 'reset'. */
    fault: () => undefined,
  };
  const listener = await listenOnLoopback(async (request, response) => {
    const [type, service] = Object.entries(SERVICES).find(([, { path }]) => path === request.url) ?? [];
    const raw = await readText(request);
    if (!service) return void response.writeHead(404).end(`No such address: ${request.url}`);
    const fault = await channels.fault(type);
    if (fault === 'reset') return void request.socket.destroy();
    if (fault) return void response.writeHead(fault.status, fault.headers).end(fault.body);
    const body = JSON.parse(raw);
    const isJson = request.method === 'POST' && request.headers['content-type'] === 'application/json';
    const { error } = service.shape.safeParse(body);
    if (error || !isJson || Buffer.byteLength(raw) > service.maxBytes) {
      channels.malformed.push(`${type}: ${error?.message ?? 'too large, or no JSON'}`);
      return void response.writeHead(400).end('invalid_payload');
    }
    if (type === 'pagerDuty' && body.routing_key !== TOKENS.pagerDuty)
      return void response.writeHead(400).end('Invalid routing key');
    channels.heard[type].push(body);
    if (body.event_action === 'resolve') channels.open.delete(body.dedup_key);
    if (body.event_action === 'trigger' && !channels.open.has(body.dedup_key)) {
      channels.open.add(body.dedup_key);
      channels.pages.push(body.payload.summary);
    }
    response.writeHead(service.status).end(ANSWERS[type]);
  });
  const { url: baseUrl, close } = listener;
  return Object.assign(channels, {
    baseUrl,
    close,
    titles: () => channels.heard.slack.map(({ text }) => text),
    counts: () => Object.values(channels.heard).map(({ length }) => length),
    /** Stores each secret, bare or as a key/value pair, and gives the policy's list. */
    install({ secrets }, pagerSeverity) {
      secrets.set('noon/slack', `${baseUrl}${SERVICES.slack.path}\n`);
      secrets.set('noon/teams', JSON.stringify({ url: baseUrl + SERVICES.teams.path }));
      secrets.set('noon/telegram', TOKENS.telegram);
      secrets.set('noon/pagerduty', JSON.stringify({ routing_key: TOKENS.pagerDuty }));
      return [
        { type: 'slack', secret: 'noon/slack' },
        { type: 'teams', secret: 'noon/teams' },
        { type: 'telegram', secret: 'noon/telegram', chatId: Number(CHAT_ID), baseUrl },
        { type: 'pagerDuty', secret: 'noon/pagerduty', baseUrl, minSeverity: pagerSeverity },
      ];
    },
  });
}

export async function startWithChannels({ pagerSeverity, arrange, ...options } = {}) {
  const channels = await startChannels();
  onTestFinished(() => (channels.close(), expect(channels.malformed).toEqual([])));
  const scene = await startSwept({
    ...options,
    arrange(scene) {
      scene.policy.notifications = { channels: channels.install(scene.aws, pagerSeverity) };
      arrange?.(scene);
    },
  });
  const { world } = scene;
  await world.deliver();
  return Object.assign(scene, {
    channels,
    /** Invokes a function, and delivers all that follows. */
    async run(name, event) {
      scene.clock.skip(MINUTE);
      await world.invoke(name, event).catch(() => 'for Lambda to retry');
      await world.deliver();
    },
    bulletins: () => world.undelivered.splice(0).flatMap(({ to, event }) => (to === 'channels' ? event : [])),
    downMails: () => world.notifications.filter(({ attributes }) => attributes.action === '["notify"]'),
  });
}
