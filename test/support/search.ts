import { createCipheriv, createHash, createPrivateKey } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { zipSync } from 'fflate';
import { pack } from 'tar-stream';
import { searchContent } from '../../lib/scan/content.ts';
import { ScanResults } from '../../lib/scan/results.ts';
import { placeOf } from '../../lib/scan/sighting.ts';
import { allClues } from '../../lib/scan/text/clues.ts';
import { seededKeys } from './seeded-keys.ts';

/** Searches the pieces as one file called `file`, which is no report. */
export async function searchBytes(...pieces) {
  const results = new ScanResults();
  await searchContent(
    { place: placeOf('file'), source: pieces.map((piece) => Buffer.from(piece)) },
    { sink: (place, sighting) => results.add(place, sighting), count() {}, followReport() {} },
  );
  return results;
}

const moduli = new Map();

export const keyFiles = (count) =>
  seededKeys(count).map((private_key, index) => {
    const { n } = createPrivateKey(private_key).export({ format: 'jwk' });
    moduli.set(BigInt(`0x${Buffer.from(n, 'base64url').toString('hex')}`), index);
    return {
      key_id: `noon-partners-key-id-${createHash('md5').update(private_key).digest('hex')}`,
      private_key,
      channel_identifier: `shop@p${index}.idp.noon.partners`,
      project_code: `PRJ${index}`,
    };
  });

/** Each key as its index in `keyFiles`, with its clues and places. Then the cookies, and what was skipped. */
export async function found(...pieces) {
  const { keys, cookies, skipped } = await searchBytes(...pieces);
  return [
    ...[...keys.values()].map(({ rsa, clues, places }) => {
      const { keyIds, projects, areIdsSure, ownProject } = allClues(clues);
      const [key, canSign, where] = [moduli.get(rsa.n), rsa.p !== undefined, [...places.keys()].join(', ')];
      return {
        key,
        canSign,
        keyId: keyIds[0],
        project: projects[0],
        projects,
        areIdsSure,
        ownProject,
        where,
      };
    }),
    ...[...cookies.values()].map((places) => ({ cookie: [...places.keys()].join(', ') })),
    ...[...skipped.values()].map(({ reason, unread, examples }) => ({
      reason,
      unread,
      where: examples.join(', '),
    })),
  ];
}

export const zipOf = (files, options) =>
  Buffer.from(
    zipSync(
      Object.fromEntries(Object.entries(files).map(([name, content]) => [name, Buffer.from(content)])),
      {
        mtime: '2027-01-01',
        ...options,
      },
    ),
  );

export function tarOf(files) {
  const archive = pack();
  for (const [name, content] of Object.entries(files)) archive.entry({ name, mtime: new Date(0) }, content);
  archive.finalize();
  return buffer(archive);
}

/** Bytes that look random, and are the same in every run. */
export const noise = (bytes) =>
  createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(bytes));
