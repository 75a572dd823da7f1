import { Problem } from '../../lib/core/problem.ts';
import { textOf, writeApplicationFile, type Format } from '../delivery/application-file.ts';
import { SecretSource } from '../delivery/secret-source.ts';
import { EXIT, print, printJson, say, type GlobalOptions } from '../terminal.ts';

export interface PullOptions extends GlobalOptions {
  secret: string;
  to: string;
  format?: Format;
}

/** Unlike a report, a key that the pipe did not take is a failure. */
function pipeOut(text: string): Promise<void> {
  const lost = new Problem(
    'unwritable-file',
    'Standard output did not take the key.',
    'Check the command or the file that it leads to.',
  );
  return new Promise((resolve, reject) =>
    process.stdout.write(text, (error) => (error ? reject(lost) : resolve())),
  );
}

export async function pull(options: PullOptions): Promise<number> {
  const { to, format } = options;
  if (to === '-' && process.stdout.isTTY)
    throw new Problem(
      'bad-usage',
      'A private key is not printed on a terminal.',
      'Pipe it into another command, or give --to FILE.',
    );
  const source = new SecretSource(options);
  const version = await source.read();
  const key = source.keyIn(version);
  const warning = source.revocationWarning(version);
  if (warning) say(`Warning: ${warning}`);
  if (to === '-') await pipeOut(textOf(key, format ?? 'json'));
  else {
    const changed = (await writeApplicationFile(to, key, format)) !== 'unchanged';
    if (options.json) printJson({ file: to, keyId: key.keyId, changed });
    else print(changed ? 'updated' : 'unchanged');
  }
  return EXIT.ok;
}
