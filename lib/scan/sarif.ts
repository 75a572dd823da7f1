// The report as SARIF 2.1.0, for code scanning. It has no snippet, since that would be the secret.
import { plainText } from '../util/text.ts';
import { fails, isBareKey, type Finding } from './findings.ts';
import type { Skipped } from './results.ts';

const RULES = {
  key: {
    id: 'noon-partner-key',
    title: 'Noon Partner API key',
    help: 'Revoke it with `noon-lockdown scan --lock`. Deleting the file does not end the key.',
  },
  cookie: {
    id: 'noon-session-cookie',
    title: 'Noon session cookie',
    help: 'A session lasts 30 days. To end it sooner, deactivate its account in the portal.',
  },
};

/** In a message, brackets make a link and braces a placeholder. */
const messageOf = (text: string): object => ({
  text: text.replace(/[[\]\\]/g, '\\$&').replace(/[{}]/g, '$&$&'),
});

/** Code scanning wants a path from the repository's top. */
function uriOf(name: string, folder: string): string {
  const [path, top] = [name, `${folder}/`].map((text) => text.replaceAll('\\', '/')) as [string, string];
  const short = plainText(path.startsWith(top) ? path.slice(top.length) : path.replace(/^(\.\/)+/, ''), 4096);
  const uri = short.split('/').map(encodeURIComponent).join('/');
  return short.startsWith('/') ? `file://${uri}` : uri;
}

function resultOf(finding: Finding, folder: string): object {
  const { kind, where, keyId, account, state, basis, place } = finding;
  const [{ name, line = 1 }] = place.steps;
  const title = isBareKey(finding) ? 'An RSA private key' : RULES[kind].title;
  const what = [title, keyId, account && `of ${account}`].filter(Boolean).join(' ');
  return {
    ruleId: RULES[kind].id,
    level: fails(finding) ? 'error' : 'note',
    message: messageOf(`${what} at ${where} is ${state}. ${basis}`),
    locations: [
      { physicalLocation: { artifactLocation: { uri: uriOf(name, folder) }, region: { startLine: line } } },
    ],
    partialFingerprints: { ...(keyId && { keyId }), ...(place.commit && { commitSha: place.commit }) },
    properties: { state, account },
  };
}

interface ScanRun {
  version: string;
  folder: string;
  /** What went wrong, in the search or after it. */
  errors: string[];
  isSearchWhole: boolean;
}

export function sarifOf(
  findings: Finding[],
  skipped: Skipped[],
  { version, folder, errors, isSearchWhole }: ScanRun,
): object {
  const rules = Object.values(RULES).map(({ id, title, help }) => ({
    id,
    shortDescription: { text: title },
    fullDescription: { text: `A ${title} has leaked.` },
    help: { text: help },
    properties: { tags: ['security'] },
  }));
  const toolExecutionNotifications = [
    ...errors.map((error) => ({ level: 'error', message: messageOf(error) })),
    ...skipped.map(({ reason, unread, accepted, count, examples }) => ({
      level: unread && !accepted ? 'warning' : 'note',
      message: messageOf(`Skipped ${reason} (${count}): ${examples.join(', ')}`),
    })),
  ];
  // GitHub drops a failed run with its findings. That is right only where an empty one would close the open alerts.
  const executionSuccessful = isSearchWhole || findings.some(fails);
  return {
    $schema: 'https://json.schemastore.org/sarif-2.1.0.json',
    version: '2.1.0',
    runs: [
      {
        tool: { driver: { name: 'noon-lockdown', version, rules } },
        invocations: [{ executionSuccessful, toolExecutionNotifications }],
        results: findings.map((finding) => resultOf(finding, folder)),
      },
    ],
  };
}
