import { rmSync } from 'node:fs';
import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { generate } from 'selfsigned';

export interface Certificate {
  key: string;
  cert: string;
  /** For NODE_EXTRA_CA_CERTS. The file has no private key. */
  path: string;
  close(): void;
}

/** A new self-signed certificate for loopback, saved in a folder of its own. */
export async function makeCertificate(
  validity: { notBeforeDate?: Date; notAfterDate?: Date } = {},
): Promise<Certificate> {
  const altNames = [
    { type: 2 as const, value: 'localhost' },
    { type: 7 as const, ip: '127.0.0.1' },
  ];
  const made = await generate([{ name: 'commonName', value: 'localhost' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames }],
    ...validity,
  });
  const path = join(await mkdtemp(join(tmpdir(), 'noon-lockdown-certificate-')), 'loopback.pem');
  await writeFile(path, made.cert);
  return {
    key: made.private,
    cert: made.cert,
    path,
    close: () => rmSync(dirname(path), { recursive: true }),
  };
}
