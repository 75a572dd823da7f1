import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

test('no file of the product imports itself by way of others, not even for a type', () => {
  const files = ['lib', 'cli', 'stack'].flatMap((folder) =>
    readdirSync(folder, { recursive: true }).flatMap((file) =>
      file.endsWith('.ts') ? join(folder, file) : [],
    ),
  );
  const [circles, done] = [[], new Set()];
  const visit = (file, path) => {
    if (path.includes(file)) return circles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (done.has(file)) return;
    for (const [, target] of readFileSync(file, 'utf8').matchAll(/from '(\.[^']+\.ts)'/g))
      visit(join(dirname(file), target), [...path, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);
  expect(files.length).toBeGreaterThan(100);
  expect(circles).toEqual([]);
});
