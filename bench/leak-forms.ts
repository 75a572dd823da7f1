import { createPrivateKey } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { zipSync } from 'fflate';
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
const zipped = (name: string, content: string): Buffer =>
  Buffer.from(zipSync({ [name]: Buffer.from(content) }));
const plain = (key: KeyFile): string => ids(key) + key.private_key;

/** As PyYAML writes a long string: in double quotes, with a backslash wherever a line grows past 80 columns. */
export const folded = (text: string, column = 12): string =>
  `"${(
    JSON.stringify(text)
      .slice(1, -1)
      .match(/\\.|[^\\]+/g) ?? []
  )
    .map((part) => ((column += part.length) > 80 ? ((column = 2), `${part}\\\n  `) : part))
    .join('')
    .replace(/\\\n {2}(?= )/g, '$&\\')}"`;

export const quotedPrintable = (text: string): string =>
  text
    .replaceAll('=', '=3D')
    .replace(/(?:=3D|[^=\n]){73}/g, '$&=\n')
    .replaceAll('\n', '\r\n');

/** Word cuts a paragraph into runs, at spelling marks for one. */
const inWord = (text: string): string =>
  linesOf(text)
    .map((line) =>
      line
        .match(/.{1,45}/g)
        ?.map((run) => `<w:r><w:rPr><w:lang w:val="en-GB"/></w:rPr><w:t>${run}</w:t></w:r>`),
    )
    .map((runs = []) => `<w:p>${runs.join('')}</w:p>`)
    .join('');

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
  'coloured.log': (key) => eachLine(plain(key), (line) => `\x1b[36;1m${line}\x1b[0m`),
  'coloured.json': (key) => JSON.stringify(eachLine(plain(key), (line) => `\x1b[32m${line}\x1b[39m`)),
  'folded.yml': (key) => `${ids(key)}private_key: ${folded(key.private_key)}\n`,
  'folded-json.yml': (key) => `credential: ${folded(JSON.stringify(key))}\n`,
  'message.eml': (key) => quotedPrintable(JSON.stringify(key)),
  'terminal.log': (key) => wrapped(JSON.stringify(key)),
  'cut-off.log': (key) => JSON.stringify(key).slice(0, 1024),
  'tail.log': (key) => `${linesOf(key.private_key).slice(10).join('\n')}\n${ids(key)}`,
  'form.log': (key) => plain(key).replaceAll('+', ' '),
  'dump.sql': (key) => `INSERT INTO files VALUES (1, X'${Buffer.from(json(key)).toString('hex')}');\n`,
  'jwk.json': (key) =>
    JSON.stringify({ ...key, private_key: createPrivateKey(key.private_key).export({ format: 'jwk' }) }),
  'der.bin': (key) =>
    Buffer.concat([
      Buffer.from(ids(key)),
      createPrivateKey(key.private_key).export({ type: 'pkcs8', format: 'der' }),
    ]),
  'backup.zip': (key) => zipped('key.json', json(key)),
  'notes.docx': (key) => zipped('word/document.xml', inWord(json(key))),
  'zip.eml': (key) => `\n${wrapped(zipped('key.json', json(key)).toString('base64'))}\n--boundary--\n`,
  'user-data.sh': (key) => `cat <<EOF\n${wrapped(base64(gzipSync(json(key)))).trim()}\nEOF\n`,
  'helm.yml': (key) => `data:\n  release: ${base64(base64(gzipSync(json(key))))}\nkind: Secret\n`,
};
