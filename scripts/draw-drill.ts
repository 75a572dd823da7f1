// Runs the default drill, and draws its timeline as the README's picture, timed from the alarm.
import { execFileSync } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import type { Moment } from '../drill/timeline.ts';

const LINE_PX = 19;
const MARGIN_PX = 18;
const WIDTH_PX = 720;
const COLOURS = { plain: '#e6edf3', faint: '#9198a1', good: '#3fb950' };

const escaped = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
const span = (text: string, colour: string): string => `<tspan fill="${colour}">${escaped(text)}</tspan>`;

const printed = execFileSync('npm', ['run', '--silent', 'drill', '--', '--json'], { encoding: 'utf8' });
const timeline = (JSON.parse(printed) as { drills: { timeline: Moment[] }[] }).drills[0]?.timeline ?? [];
// The alarm is the one moment that is told and not checked.
const alarm = timeline.findIndex(({ isTrue }) => isTrue === undefined);
const alarmAtMs = timeline[alarm]?.atMs ?? 0;

function lineOf({ atMs, text, isTrue, notification }: Moment, index: number): string {
  const time = index < alarm ? 'before' : `${atMs - alarmAtMs} ms`;
  const [headline = ''] = notification?.split('\n') ?? [];
  const mark = span(isTrue ? '  ok  ' : '      ', COLOURS.good);
  return span(time.padStart(7), COLOURS.faint) + mark + escaped(`${text} ${headline}`.trim());
}

const height = timeline.length * LINE_PX + 2 * MARGIN_PX;
const texts = timeline.map(
  (moment, index) =>
    `<text x="${MARGIN_PX}" y="${MARGIN_PX + (index + 0.75) * LINE_PX}" xml:space="preserve">${lineOf(moment, index)}</text>`,
);
await writeFile(
  'docs/drill.svg',
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH_PX} ${height}" width="${WIDTH_PX}" fill="${COLOURS.plain}" font-family="Menlo, Consolas, 'DejaVu Sans Mono', monospace" font-size="13">
<rect width="100%" height="100%" rx="8" fill="#0d1117"/>
${texts.join('\n')}
</svg>
`,
);
