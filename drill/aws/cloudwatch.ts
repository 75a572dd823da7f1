import { REGION } from './wire.ts';

const TYPES = ['MetricAlarm', 'CompositeAlarm', 'LogAlarm'] as const;

export interface StandInAlarm {
  AlarmName: string;
  StateValue: string;
  ActionsEnabled: boolean;
  AlarmActions: string[];
  type?: (typeof TYPES)[number];
  region?: string;
}

export interface AlarmsInput {
  AlarmNames?: string[];
  AlarmNamePrefix?: string;
  AlarmTypes?: string[];
}

/** As in CloudWatch, only metric alarms are listed unless others are asked for. */
export function describeAlarms(alarms: StandInAlarm[], region: string, input: AlarmsInput): object {
  const { AlarmNames, AlarmNamePrefix = '', AlarmTypes = ['MetricAlarm'] } = input;
  const found = alarms.filter(
    ({ AlarmName, region: own = REGION }) =>
      own === region && (AlarmNames?.includes(AlarmName) ?? AlarmName.startsWith(AlarmNamePrefix)),
  );
  const ofType = (wanted: string): StandInAlarm[] =>
    found.filter(({ type = 'MetricAlarm' }) => type === wanted && AlarmTypes.includes(type));
  return Object.fromEntries(TYPES.map((type) => [`${type}s`, ofType(type)]));
}
