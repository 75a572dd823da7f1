import { AwsFault } from './wire.ts';

/** The fields of GetTrailStatus and GetEventSelectors. A trail with only its name is closed to the caller. */
export interface StandInTrail {
  Name: string;
  IsLogging?: boolean;
  EventSelectors?: object[];
}

export type TrailInput = Partial<Record<'Name' | 'TrailName', string>>;

export function answerTrails(trails: StandInTrail[], operation: string, input: TrailInput): object {
  if (operation === 'DescribeTrails')
    return { trailList: trails.map(({ Name }) => ({ Name, TrailARN: Name })) };
  const trail = trails.find(({ Name }) => Name === (input.Name ?? input.TrailName));
  if (trail?.IsLogging === undefined) throw new AwsFault('AccessDeniedException', 'Not your trail');
  return trail;
}
