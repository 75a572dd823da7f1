// Runs the default drill, and draws what it printed as the README's picture.
import { execFileSync } from 'node:child_process';
import { writeFile } from 'node:fs/promises';

const COLUMNS = 96;
const LINE_PX = 19;
const MARGIN_PX = 18;
const WIDTH_PX = 790;
const COLOURS = { plain: '#e6edf3', faint: '#9198a1', good: '#3fb950', message: '#e3b341' };

const escaped = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
const span = (text: string, colour: string): string => `<tspan fill="${colour}">${escaped(text)}</tspan>`;

/** A message's long lines are folded under its bar, to fit the picture. */
function folded(line: string): string[] {
  if (line.length <= COLUMNS) return [line];
  const cut = line.lastIndexOf(' ', COLUMNS);
  return [line.slice(0, cut), ...folded((line.startsWith('    |') ? '    |  ' : '') + line.slice(cut))];
}

function coloured(line: string): string {
  const [, time, mark = '', rest = ''] = /^( *\d+ ms +)(ok)?(.*)/.exec(line) ?? [];
  if (time) return span(time, COLOURS.faint) + span(mark, COLOURS.good) + escaped(rest);
  return line.startsWith('    |') ? span(line, COLOURS.message) : escaped(line);
}

const printed = execFileSync('npm', ['run', '--silent', 'drill'], { encoding: 'utf8' });
const lines = ['$ noon-lockdown drill', ...printed.trimEnd().split('\n')].flatMap(folded);
const height = lines.length * LINE_PX + 2 * MARGIN_PX;
const texts = lines.map(
  (line, index) =>
    `<text x="${MARGIN_PX}" y="${MARGIN_PX + (index + 0.75) * LINE_PX}" xml:space="preserve">${coloured(line)}</text>`,
);
await writeFile(
  'docs/drill.svg',
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH_PX} ${height}" width="${WIDTH_PX}" fill="${COLOURS.plain}" font-family="Menlo, Consolas, 'DejaVu Sans Mono', monospace" font-size="13">
<rect width="100%" height="100%" rx="8" fill="#0d1117"/>
${texts.join('\n')}
</svg>
`,
);
