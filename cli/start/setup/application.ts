// Where the user's application runs, and so which line gets each new key to it.
import { askChoice, askText } from '../../shared/ask.ts';
import { shellWord } from '../../shared/terminal.ts';

export interface Hosting {
  /** Such a host calls Noon from addresses that cannot be listed. */
  isPlatform?: boolean;
  /** What to do, with `source` as the flags that name the secret. */
  instructions(source: string): string;
}

const RIGHTS = 'noon-lockdown installed, and AWS credentials that may read this secret';
const IN_PIPELINE = 'Have a pipeline run this at least twice a day, and run it yourself after each reissue';

export const startedBy = (command: string): Hosting => ({
  instructions: (source) => `Start your application with this line. It is then restarted with each new key:
  noon-lockdown run ${source} -- ${command}
It gets NOON_KEY_ID, NOON_PRIVATE_KEY, NOON_PROJECT_CODE and NOON_KEY_FILE. Its machine needs ${RIGHTS}.`,
});

export const readingFile = (file: string, restart: string): Hosting => ({
  instructions: (
    source,
  ) => `Run this line once, and then have cron run it every five minutes. It restarts your application for each new key:
  [ "$(noon-lockdown pull ${source} --to ${shellWord(file)})" = updated ] && ${restart}
That machine needs ${RIGHTS}. Cron has none of your shell's variables, so set PATH in the crontab, and give the file's full path.`,
});

const pipedInto = (command: string): Hosting => ({
  isPlatform: true,
  instructions: (source) => `${IN_PIPELINE}:
  noon-lockdown pull ${source} --to - --format env | ${command}
The pipeline needs ${RIGHTS}.`,
});

const OTHER_PLATFORM: Hosting = {
  isPlatform: true,
  instructions: (source) => `${IN_PIPELINE}. Then have it copy the file's three variables to your host:
  noon-lockdown pull ${source} --to noon.env
The pipeline needs ${RIGHTS}.`,
};

export async function askHosting(): Promise<Hosting> {
  const ask = await askChoice<() => Hosting | Promise<Hosting>>('Where does your application run?', [
    {
      name: 'On a server or in a container, with its key in environment variables',
      value: async () => startedBy(await askText('Which command starts it?', { usual: 'node server.js' })),
    },
    {
      name: 'On a server, with its key in a key file or a .env',
      value: async () =>
        readingFile(
          await askText('Which file is that, on the server?', { usual: '/srv/shop/.env' }),
          await askText('Which command restarts the application?', { usual: 'systemctl restart shop' }),
        ),
    },
    { name: 'On Cloudflare Workers', value: () => pipedInto('npx wrangler secret bulk') },
    { name: 'On Supabase', value: () => pipedInto('supabase secrets set --env-file /dev/stdin') },
    { name: 'On Vercel, Lambda or another platform', value: () => OTHER_PLATFORM },
  ]);
  return ask();
}
