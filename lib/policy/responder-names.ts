// A responder has no name in the policy, so rows, requests and reports name it by its secret.
import type { Identity } from '../util/identity.ts';

export function responderRowName(secret: string): string {
  return `responder:${secret}`;
}

export const isResponderRow = (name: string): boolean => name.startsWith(responderRowName(''));

export const secretOfResponderRow = (name: string): string => name.slice(responderRowName('').length);

/** For the lockdown of a responder's own service account, where the policy has no name for that. */
export function responderAccountName(secret: string): string {
  return `responder-account:${secret}`;
}

/** In a request, for a leaked key: that account, provided that the responder is still in `owner`. No secret's name has a space. */
export function responderAccountIn(secret: string, owner: Identity | undefined): string {
  return [responderAccountName(secret), owner?.channelIdentifier ?? owner?.userCode].join(' ').trim();
}

export const isResponderAccount = (name: string): boolean => name.startsWith(responderAccountName(''));

/** The name under which `status` and `dismiss` know a row: a responder's own account goes by the responder's. */
export const listedName = (name: string): string =>
  isResponderAccount(name) ? responderRowName(name.slice(responderAccountName('').length)) : name;
