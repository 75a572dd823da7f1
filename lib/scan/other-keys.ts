// A private key with no id beside it may be Noon's or a web server's. This is what tells them apart without the ledger.
import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { orUndefined } from '../util/or-undefined.ts';
import type { Accepted } from './accepted.ts';
import { MB } from './limits.ts';
import { numberOf, type RsaKey } from './rsa.ts';
import type { Place } from './sighting.ts';

const NOONS_BITS = 2048;
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

function modulusOf(pem: string): bigint {
  const { n = '' } = new X509Certificate(pem).publicKey.export({ format: 'jwk' });
  return numberOf(Buffer.from(n, 'base64url'));
}

function certifiedIn(folder: string): bigint[] {
  const textOf = (path: string): string => {
    const stats = statSync(path);
    return stats.isFile() && stats.size < MB ? readFileSync(path, 'latin1') : '';
  };
  return (orUndefined(() => readdirSync(folder)) ?? [])
    .filter((name) => /\.(pem|crt|cer|cert)$/i.test(name))
    .flatMap((name) => orUndefined(() => textOf(join(folder, name)))?.match(CERTIFICATE) ?? [])
    .flatMap((pem) => orUndefined(() => modulusOf(pem)) ?? []);
}

export type MayBeNoons = (key: RsaKey, place: Place) => boolean;

/** Noon's keys have one size and no certificate. */
export function mayBeNoonsUnless(accepted: Accepted): MayBeNoons {
  const certified = new Map<string, bigint[]>();
  return ({ n }, place) => {
    if (n.toString(2).length !== NOONS_BITS || accepted.hasPlace(place)) return false;
    const folder = dirname(place.steps[0].name);
    if (!certified.has(folder)) certified.set(folder, certifiedIn(folder));
    return !certified.get(folder)?.includes(n);
  };
}
