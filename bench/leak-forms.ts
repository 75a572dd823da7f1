import { createPrivateKey } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import type { KeyFile } from '../drill/noon/directory.ts';

const base64 = (content: string | Buffer): string => Buffer.from(content).toString('base64');
const json = (key: KeyFile): string => JSON.stringify(key, null, 2);
const linesOf = (text: string): string[] => text.trim().split('\n');
const eachLine = (text: string, change: (line: string, index: number) => string): string =>
  linesOf(text).map(change).join('\n');
const wrapped = (text: string): string => text.replace(/.{76}/g, '$&\n');
const ids = ({ key_id, project_code }: KeyFile): string =>
  `NOON_KEY_ID=${key_id}\nNOON_PROJECT=${project_code}\n`;
const diff = (text: string): string =>
  `diff --git a/key b/key\n--- /dev/null\n+++ b/key\n@@ -0,0 +1 @@\n${eachLine(text, (line) => `+${line}`)}\n`;

/** The ways in which a key ends up in a file, each with that file's name. The tests and the benchmark plant them all. */
export const LEAK_FORMS: Record<string, (key: KeyFile) => string | Buffer> = {
  'key.json': json,
  'windows.json': (key) => `\ufeff${json(key).replaceAll('\n', '\r\n')}`,
  'php.json': (key) => json(key).replaceAll('/', '\\/'),
  'dotnet.json': (key) => json(key).replaceAll('+', '\\u002B'),
  'pkcs1.json': (key) =>
    json({
      ...key,
      private_key: createPrivateKey(key.private_key).export({ type: 'pkcs1', format: 'pem' }).toString(),
    }),
  'terraform.tfstate': (key) => JSON.stringify({ secret_string: JSON.stringify(key) }),
  'bare.pem': (key) => key.private_key,
  'quoted.env': (key) => `${ids(key)}NOON_PRIVATE_KEY="${key.private_key.replaceAll('\n', '\\n')}"\n`,
  'one-line.env': (key) => `${ids(key)}NOON_PRIVATE_KEY=${key.private_key.replaceAll('\n', ' ')}\n`,
  'no-armour.env': (key) =>
    `${ids(key)}NOON_PRIVATE_KEY=${key.private_key.replace(/-----.*-----|\n/g, '')}\nDEBUG=1\n`,
  'base64.env': (key) => `NOON_CREDENTIAL=${base64(json(key))}\n`,
  'values.yml': (key) =>
    `keyId: ${key.key_id}\nproject: ${key.project_code}\nprivateKey: |\n${eachLine(key.private_key, (line) => `    ${line}`)}\n`,
  'kubernetes.yml': (key) =>
    `kind: Secret\ndata:\n${Object.entries(key)
      .map(([name, value]) => `  ${name}: ${base64(String(value))}`)
      .join('\n')}\n`,
  'twice.yml': (key) => `data:\n  credential: ${base64(base64(json(key)))}\n`,
  'Client.java': (key) =>
    `/*\n${ids(key)}*/\nString pem =\n${eachLine(key.private_key, (line, index) => `    ${index > 0 ? '+ ' : ''}"${line}\\n"`)};\n`,
  'client.js': (key) =>
    `/*\n${ids(key)}*/\nconst pem =\n${eachLine(key.private_key, (line) => `  '${line}\\n' +`)} '';\n`,
  'commented.py': (key) => eachLine(ids(key) + key.private_key, (line) => `# ${line}`),
  'settings.xml': (key) =>
    `<noon id="${key.key_id}" project="${key.project_code}" key="${key.private_key.replaceAll('\n', '&#10;')}"/>`,
  'app.log': (key) =>
    eachLine(
      ids(key) + key.private_key,
      (line, index) => `2027-01-01T00:00:${String(index).padStart(2, '0')}Z DEBUG [worker-1] ${line}`,
    ),
  'access.log': (key) => `GET /connect?credential=${encodeURIComponent(JSON.stringify(key))} 200\n`,
  'old.log.gz': (key) => gzipSync(`DEBUG ${JSON.stringify(key)}\n`),
  'pem.diff': (key) => diff(ids(key) + key.private_key),
  'base64.diff': (key) => diff(wrapped(base64(json(key)))),
  'attachment.eml': (key) => `Content-Transfer-Encoding: base64\n\n${wrapped(base64(json(key)))}\n`,
  'utf-16le.json': (key) => Buffer.from(`\ufeff${json(key)}`, 'utf16le'),
  'utf-16be.json': (key) => Buffer.from(`\ufeff${json(key)}`, 'utf16le').swap16(),
  'powershell.ps1': (key) => `$credential = '${base64(Buffer.from(json(key), 'utf16le'))}'\n`,
};
