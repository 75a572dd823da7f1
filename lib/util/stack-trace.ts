// Node's own --enable-source-maps would slow every cold start. So a bundle's map is read only when an error needs it.
import { existsSync, readFileSync } from 'node:fs';
import { SourceMap, type SourceMapPayload } from 'node:module';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';

const FRAME = /^ +at (?:[^(\n]* \(|async )?(.{1,1000}):(\d+):(\d+)\)?$/gm;
const MAX_FRAMES = 10;

const maps = new Map<string, SourceMap | undefined>();

function mapOf(bundle: string): SourceMap | undefined {
  const path = `${bundle}.map`;
  if (!maps.has(path))
    maps.set(
      path,
      existsSync(path)
        ? new SourceMap(JSON.parse(readFileSync(path, 'utf8')) as SourceMapPayload)
        : undefined,
    );
  return maps.get(path);
}

function sourceOf(location: string, line: number, column: number): string[] {
  try {
    const file = location.startsWith('file:') ? fileURLToPath(location) : location;
    // A message that was changed after the throw is still in the stack, and may look like frames.
    if (!existsSync(file)) return [];
    const entry = mapOf(file)?.findEntry(line - 1, column - 1);
    return entry && 'originalSource' in entry
      ? [`${entry.originalSource.replace(/^(\.\.\/)+/, '')}:${entry.originalLine + 1}`]
      : [`${relative('.', file)}:${line}:${column}`];
  } catch {
    // A damaged map must not hide the error that is being reported.
    return [];
  }
}

/** Where an error was thrown, as source files and lines. Nothing else of the error is in it, so it holds no secret. */
export function stackTrace(error: unknown): string[] | undefined {
  if (!(error instanceof Error)) return undefined;
  const frames = [...(error.stack ?? '').replace(`: ${error.message}`, '').matchAll(FRAME)].slice(
    0,
    MAX_FRAMES,
  );
  const trace = frames.flatMap(([, location = '', line, column]) =>
    sourceOf(location, Number(line), Number(column)),
  );
  return trace.length > 0 ? trace : undefined;
}
