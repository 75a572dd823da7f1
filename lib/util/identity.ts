import type * as z from 'zod/mini';
import type { identitySchema } from './identity-schema.ts';

/** A service account at Noon, as far as it is known. As at Noon, `userCode` wins when both are given. */
export type Identity = z.infer<typeof identitySchema>;

/** Undefined when the identity lacks the field by which Noon would find the target. */
export function isSameAccount(identity: Identity, target: Identity): boolean | undefined {
  const field = target.userCode ? 'userCode' : 'channelIdentifier';
  const known = identity[field];
  return known === undefined ? undefined : known.toLowerCase() === target[field]?.toLowerCase();
}

export const identifiersOf = ({ channelIdentifier, userCode }: Identity): string[] =>
  [channelIdentifier, userCode].flatMap((identifier) => identifier?.toLowerCase() ?? []);

/** Merges two records of one account; later fields win. Undefined if both are empty. */
export function mergeIdentity(
  earlier: Identity | undefined,
  later: Identity | undefined,
): Identity | undefined {
  const channelIdentifier = later?.channelIdentifier ?? earlier?.channelIdentifier;
  const userCode = later?.userCode ?? earlier?.userCode;
  return (channelIdentifier ?? userCode) ? { channelIdentifier, userCode } : undefined;
}

/** PRJ1234 for shop@p1234.idp.noon.partners. */
export function projectOf(channelIdentifier: string | undefined): string | undefined {
  const number = /@p(\d+)\./i.exec(channelIdentifier ?? '')?.[1];
  return number && `PRJ${number}`;
}
