import { randomUUID } from 'node:crypto';
import { attributesIn } from '../../../drill/aws/sns.ts';
import { escapeXml, xmlAnswer } from '../../../drill/aws/wire.ts';
import type { Functions } from './functions.ts';
import type { Moto } from './moto.ts';
import { declared, type Stacks } from './stacks.ts';
import type { AwsRequest, Reply } from './wire.ts';

/** Lambda tries an asynchronous event again twice. */
const TRIES = 3;

interface Declaration {
  TopicArn: { Ref: string };
  Protocol: string;
  Endpoint: string | { 'Fn::GetAtt': [string, string] };
  FilterPolicy?: Record<string, string[]>;
}

interface Subscriber {
  protocol: string;
  /** An e-mail address, or a function's name. */
  endpoint: string;
  filter: Record<string, string[]>;
}

/** moto skips a template's subscriptions, so these deliver as the deployed template says. */
export class Topics {
  /** The addresses whose owners have clicked the link. */
  readonly confirmed = new Set<string>();
  readonly mail: { to: string; subject: string; message: string }[] = [];
  private readonly underWay = new Set<Promise<void>>();

  constructor(
    private readonly moto: Moto,
    private readonly stacks: Stacks,
    private readonly functions: Functions,
    private readonly onFault: (fault: string) => void,
  ) {}

  async answer(request: AwsRequest): Promise<Reply> {
    const { action, form } = request;
    const reply = await this.moto.answer(request);
    if (reply.status !== 200) return reply;
    const topicArn = form.get('TopicArn') ?? '';
    if (action === 'ListSubscriptionsByTopic') return xmlAnswer(action, await this.list(topicArn));
    if (action === 'Publish') await this.deliver(topicArn, form);
    return reply;
  }

  /** Waits for every delivery, and for those that they lead to. */
  async settle(): Promise<void> {
    while (this.underWay.size > 0) await Promise.all(this.underWay);
  }

  private async subscribersOf(topicArn: string): Promise<Subscriber[]> {
    return (await this.stacks.all()).flatMap((stack) =>
      declared<Declaration>(stack, 'AWS::SNS::Subscription')
        .filter(({ TopicArn }) => stack.physicalIds.get(TopicArn.Ref) === topicArn)
        .map(({ Protocol, Endpoint, FilterPolicy = {} }) => ({
          protocol: Protocol,
          endpoint:
            typeof Endpoint === 'string'
              ? Endpoint
              : (stack.physicalIds.get(Endpoint['Fn::GetAtt'][0]) ?? ''),
          filter: FilterPolicy,
        })),
    );
  }

  private async list(topicArn: string): Promise<string> {
    const members = (await this.subscribersOf(topicArn)).map(({ protocol, endpoint }, index) => {
      const isPending = protocol === 'email' && !this.confirmed.has(endpoint);
      const arn = `<SubscriptionArn>${isPending ? 'PendingConfirmation' : `${topicArn}:${index}`}</SubscriptionArn>`;
      return `<member><Protocol>${protocol}</Protocol><Endpoint>${escapeXml(endpoint)}</Endpoint>${arn}</member>`;
    });
    return `<Subscriptions>${members.join('')}</Subscriptions>`;
  }

  private async deliver(TopicArn: string, form: URLSearchParams): Promise<void> {
    const [Subject, Message, attributes] = [
      form.get('Subject'),
      form.get('Message') ?? '',
      attributesIn(form),
    ];
    const MessageAttributes = Object.fromEntries(
      Object.entries(attributes).map(([name, Value]) => [name, { Type: 'String', Value }]),
    );
    const envelope = { Type: 'Notification', MessageId: randomUUID(), Timestamp: new Date().toISOString() };
    const Sns = { ...envelope, TopicArn, Subject, Message, MessageAttributes };
    for (const { protocol, endpoint, filter } of await this.subscribersOf(TopicArn)) {
      if (!Object.entries(filter).every(([name, values]) => values.includes(attributes[name] ?? '')))
        continue;
      if (this.confirmed.has(endpoint))
        this.mail.push({ to: endpoint, subject: Subject ?? '', message: Message });
      if (protocol !== 'lambda') continue;
      const delivery = this.invoke(endpoint, { Records: [{ EventSource: 'aws:sns', Sns }] })
        .catch((error: unknown) => this.onFault(`${endpoint} did not take an event: ${String(error)}`))
        .finally(() => this.underWay.delete(delivery));
      this.underWay.add(delivery);
    }
  }

  private async invoke(name: string, event: object): Promise<void> {
    for (let tries = 1; ; tries++) {
      const { error } = await this.functions.invoke(name, event);
      if (error === undefined) return;
      if (tries === TRIES) throw new Error(error);
    }
  }
}
