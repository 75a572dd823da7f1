import {
  CloudWatchClient,
  paginateDescribeAlarms,
  type CompositeAlarm,
  type MetricAlarm,
} from '@aws-sdk/client-cloudwatch';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { explained } from './store-error.ts';

export interface RedAlarm {
  name: string;
  /** When it took its present state. */
  since?: number;
  /** Absent where a query decides them only when it runs. */
  dimensions?: { name: string; value: string }[];
}

export interface Alarms {
  listRed(region: string): Promise<RedAlarm[]>;
}

export interface AlarmWiring extends RedAlarm {
  state: string;
  actionsEnabled: boolean;
  actions: string[];
  isMissingDataBreaching: boolean;
  /** The alarms that a composite one is made of. */
  parts: string[];
}

function dimensionsOf({ Dimensions = [], Metrics = [] }: MetricAlarm): AlarmWiring['dimensions'] {
  if (Metrics.some(({ Expression = '' }) => /\bGROUP BY\b/i.test(Expression))) return undefined;
  const all = [...Dimensions, ...Metrics.flatMap(({ MetricStat }) => MetricStat?.Metric?.Dimensions ?? [])];
  return all.map(({ Name = '', Value = '' }) => ({ name: Name, value: Value }));
}

function toWiring(alarm: MetricAlarm & CompositeAlarm): AlarmWiring {
  const parts = (alarm.AlarmRule ?? '').matchAll(/\bALARM\(\s*"?(?:arn:[^"]*?:alarm:)?(.+?)"?\s*\)/g);
  return {
    name: alarm.AlarmName ?? '',
    state: alarm.StateValue ?? '',
    since: alarm.StateTransitionedTimestamp?.getTime(),
    actionsEnabled: alarm.ActionsEnabled ?? false,
    actions: alarm.AlarmActions ?? [],
    isMissingDataBreaching: alarm.TreatMissingData === 'breaching',
    dimensions: dimensionsOf(alarm),
    parts: [...parts].map(([, name = '']) => name),
  };
}

/** Takes up to 100 names, a prefix or a state. */
export function describeAlarms(
  settings: AwsSettings,
  wanted: { AlarmNames: string[] } | { AlarmNamePrefix: string } | { StateValue: 'ALARM' },
): Promise<AlarmWiring[]> {
  return explained('aws', 'describe the alarms', async () => {
    const client = new CloudWatchClient(clientConfig(settings));
    const alarms: AlarmWiring[] = [];
    for await (const page of paginateDescribeAlarms(
      { client },
      { ...wanted, AlarmTypes: ['MetricAlarm', 'CompositeAlarm', 'LogAlarm'] },
    )) {
      const { MetricAlarms = [], CompositeAlarms = [], LogAlarms = [] } = page;
      alarms.push(
        ...[...MetricAlarms, ...CompositeAlarms].map(toWiring),
        ...LogAlarms.map((alarm) => ({ ...toWiring(alarm), dimensions: undefined })),
      );
    }
    return alarms;
  });
}

export const cloudWatchAlarms = (settings: AwsSettings): Alarms => ({
  listRed: (region) => describeAlarms({ ...settings, region }, { StateValue: 'ALARM' }),
});
