// What `setup` asks a person at a terminal.
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { REGION_NAME } from '../../../lib/aws/stack-names.ts';
import { readKeyFile } from '../../../lib/key-files/key-file.ts';
import { failed } from '../../../lib/ledger/report.ts';
import { addressFault, ANYWHERE } from '../../../lib/policy/addresses.ts';
import { exampleFault } from '../../../lib/policy/placeholders.ts';
import { RENEWAL_DAYS } from '../../accounts/policy-template.ts';
import { NOONS_FILE_NAME } from '../../shared/account-names.ts';
import { askChoice, askText, typedPath } from '../../shared/ask.ts';
import { say } from '../../shared/terminal.ts';
import type { Hosting } from './application.ts';

const NO_FIXED_ADDRESS = /^["']?(no( fixed( (ip )?address)?)?|none|any(where)?)["']?$/i;

const itemsOf = (text: string): string[] => text.split(/[\s,;]+/).filter(Boolean);

function faultInList(text: string, faultOf: (item: string) => string | undefined): string | undefined {
  const item = itemsOf(text).find(faultOf);
  return item && `${item} ${faultOf(item)}`;
}

export async function askKeyFile(): Promise<string> {
  say('You need the key file of a service account that has the Project Owner role.');
  say('Noon gives you one at access.noon.partners, under User & Access, API Users.');
  const usual = ['.', join(homedir(), 'Downloads')]
    .map((folder) => join(folder, `${NOONS_FILE_NAME}.json`))
    .find((path) => existsSync(path));
  const faultOf = async (text: string): Promise<string | undefined> => {
    if (text === '' || text === '-') return 'Type its path, or drag the file here';
    return readKeyFile(typedPath(text)).then(
      () => undefined,
      (error: unknown) => failed('', error).error,
    );
  };
  return typedPath(await askText('Where is the key file?', { usual, faultOf }));
}

export function askRegion(): Promise<string> {
  return askText("Which AWS region should it run in? Best is your application's:", {
    faultOf: (text) => (REGION_NAME.test(text) ? undefined : 'Write it like eu-west-1'),
  });
}

export async function askAddresses({ isPlatform }: Hosting): Promise<string[]> {
  say("A new key works only from your application's addresses. With no fixed address, it expires instead.");
  const faultOf = (text: string): string | undefined => {
    if (NO_FIXED_ADDRESS.test(text)) return undefined;
    if (itemsOf(text).length === 0) return 'Type an address, or "no fixed address"';
    return faultInList(text, (address) => addressFault(address) ?? exampleFault(address));
  };
  const answer = await askText('Its public IP addresses, or "no fixed address":', {
    usual: isPlatform ? 'no fixed address' : undefined,
    faultOf,
  });
  return NO_FIXED_ADDRESS.test(answer) ? [ANYWHERE] : itemsOf(answer);
}

export function askAboutRenewal(): Promise<boolean> {
  return askChoice(`Keep keys fresh, by replacing yours every ${RENEWAL_DAYS} days?`, [
    { name: 'Not yet', value: false },
    { name: 'Yes. My application will get each new key, by the line that setup ends with', value: true },
  ]);
}

export async function askEmails(): Promise<string[]> {
  const faultOf = (text: string): string | undefined =>
    itemsOf(text).length === 0
      ? 'Give one at least, or nobody hears of a lockdown'
      : faultInList(text, (item) => (/^[^@]+@[^@]+\.\w+$/.test(item) ? undefined : 'is no e-mail address'));
  return itemsOf(await askText('Who is told of a lockdown? E-mail addresses:', { faultOf }));
}
