// Lists each library that is built into the command or a function, with its licence. The source maps say which they are.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { strFromU8, unzipSync } from 'fflate';
import { BUILD_FOLDER } from '../cli/accounts/deploy/build.ts';
import { FUNCTION_NAMES } from '../lib/aws/stack-names.ts';

interface Manifest {
  name: string;
  version: string;
  license?: string | { type: string };
  author?: string | { name: string };
}

const HEADING = 'These libraries are built into the command and the functions in this folder.';

function sourceMaps(): string[] {
  const isMap = (name: string): boolean => name.endsWith('.map');
  const ofCommand = readdirSync('dist')
    .filter(isMap)
    .map((name) => readFileSync(`dist/${name}`, 'utf8'));
  const ofFunctions = FUNCTION_NAMES.flatMap((name) =>
    Object.values(
      unzipSync(readFileSync(`${BUILD_FOLDER}/${name}.zip`), { filter: (file) => isMap(file.name) }),
    ),
  );
  return [...ofCommand, ...ofFunctions.map((bytes) => strFromU8(bytes))];
}

function noticeOf(folder: string): string {
  const { name, version, license, author } = JSON.parse(
    readFileSync(`${folder}/package.json`, 'utf8'),
  ) as Manifest;
  const texts = readdirSync(folder)
    .filter((file) => /^(licen[cs]e|copying|notice)/i.test(file))
    .map((file) => readFileSync(`${folder}/${file}`, 'utf8').trim());
  if (texts.length === 0 && !license) throw new Error(`${name} states no licence, so it cannot be bundled`);
  const by = typeof author === 'object' ? author.name : author;
  const text = texts.join('\n\n') || `Its package has no licence text.${by ? ` Author: ${by}` : ''}`;
  return `${name} ${version}${license ? ` (${typeof license === 'string' ? license : license.type})` : ''}\n\n${text}`;
}

export function writeNotices(): void {
  const folders = sourceMaps()
    .flatMap((map) => (JSON.parse(map) as { sources: string[] }).sources)
    .flatMap((source) => /(?:node_modules\/(?:@[^/]+\/)?[^/]+\/)+/.exec(source)?.[0] ?? []);
  const notices = [...new Set([...new Set(folders)].map(noticeOf))].sort();
  writeFileSync(
    'dist/THIRD-PARTY-NOTICES.txt',
    `${[HEADING, ...notices].join(`\n\n${'-'.repeat(80)}\n\n`)}\n`,
  );
}
