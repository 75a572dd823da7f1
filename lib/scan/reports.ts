import * as z from 'zod/mini';
import { decodeText, parseJson } from '../core/decode-text.ts';

/** One thing that another scanner found. */
export interface ReportEntry {
  file?: string;
  line?: number;
  commit?: string;
  /** The whole entry, as JSON. */
  text: string;
}

/** A report is read whole. A larger one is searched as plain text. */
export const MAX_REPORT_BYTES = 64 * 1024 * 1024;

const text = z.catch(z.optional(z.string()), undefined);
const line = z.catch(z.optional(z.number()), undefined);

const gitleaks = z.object({ RuleID: z.string(), File: text, StartLine: line, Commit: text });
const sarif = z.object({
  locations: z.array(
    z.object({
      physicalLocation: z.object({
        artifactLocation: z.object({ uri: text }),
        region: z.optional(z.object({ startLine: line })),
      }),
    }),
  ),
  partialFingerprints: z.optional(z.object({ commitSha: text })),
});
const gitlab = z.object({
  location: z.object({ file: text, start_line: line, commit: z.optional(z.object({ sha: text })) }),
});
const truffleHog = z.object({
  SourceMetadata: z.object({ Data: z.record(z.string(), z.object({ file: text, line, commit: text })) }),
});
const lists = z.object({
  runs: z.optional(z.array(z.object({ results: z.optional(z.array(z.unknown())) }))),
  vulnerabilities: z.optional(z.array(z.unknown())),
});

function placeOf(entry: unknown): Omit<ReportEntry, 'text'> | undefined {
  const [leak, result, flaw, hit] = [
    gitleaks.safeParse(entry),
    sarif.safeParse(entry),
    gitlab.safeParse(entry),
    truffleHog.safeParse(entry),
  ];
  if (leak.success) return { file: leak.data.File, line: leak.data.StartLine, commit: leak.data.Commit };
  if (flaw.success)
    return {
      file: flaw.data.location.file,
      line: flaw.data.location.start_line,
      commit: flaw.data.location.commit?.sha,
    };
  if (hit.success) return Object.values(hit.data.SourceMetadata.Data)[0];
  const { artifactLocation, region } = result.data?.locations[0]?.physicalLocation ?? {};
  return (
    artifactLocation && {
      file: artifactLocation.uri,
      line: region?.startLine,
      commit: result.data?.partialFingerprints?.commitSha,
    }
  );
}

function entriesIn(report: string): unknown[] {
  const whole = parseJson(report);
  if (whole === undefined)
    return report
      .split('\n')
      .flatMap((entry) => (entry.includes('"SourceMetadata"') ? [parseJson(entry)] : []));
  const { runs, vulnerabilities } = lists.safeParse(whole).data ?? {};
  return runs?.flatMap(({ results = [] }) => results) ?? vulnerabilities ?? [whole].flat();
}

export function looksLikeReport(start: Buffer): boolean {
  // Most files are ruled out by their first bytes.
  if (!/^[\s\0\xef\xbb\xbf\xfe\xff]*[[{]/.test(start.toString('latin1', 0, 64))) return false;
  return /"(RuleID|SourceMetadata|vulnerabilities|runs)"\s*:/.test(decodeText(start.subarray(0, 256 * 1024)));
}

/** The entries of a report by Gitleaks (JSON or SARIF), TruffleHog or GitLab. None for any other file. */
export function readReport(bytes: Buffer): ReportEntry[] {
  return entriesIn(decodeText(bytes)).flatMap((entry) => {
    const place = placeOf(entry);
    // Outside git, these scanners give an empty commit or a row of zeros.
    return place
      ? {
          ...place,
          commit: /^0*$/.test(place.commit ?? '') ? undefined : place.commit,
          text: JSON.stringify(entry),
        }
      : [];
  });
}
