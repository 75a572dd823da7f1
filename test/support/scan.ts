import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { BUILT_COMMAND, runCommand, runProgram, scratchFolder, startDesk } from './command-line.ts';

/** Every key is one of its own here, since keys are known by their hash. */
export async function startScanDesk({ switches, ...options } = {}, isSwept = true) {
  const desk = await startDesk({ ...options, switches: { reuseKeyPairs: false, ...switches } });
  if (isSwept) await desk.world.invoke('sweep', {});
  desk.world.noon.calls.length = 0;
  const save = (name, content) => writeFileSync(join(desk.cwd, name), content);
  const git = (...args) =>
    execFileSync('git', ['-c', 'user.name=n', '-c', 'user.email=n@example.com', ...args], { cwd: desk.cwd })
      .toString()
      .trim();
  return Object.assign(desk, {
    save,
    git,
    /** Commits the shop's key, and deletes it in the next commit. */
    commitKey() {
      git('init', '-q');
      save('noon.json', JSON.stringify(desk.shop.key, null, 2));
      git('add', '.');
      git('commit', '-qm', 'Add');
      git('rm', '-q', 'noon.json');
      git('commit', '-qm', 'Remove');
      return git('rev-parse', 'HEAD^');
    },
    shell: (script, env) =>
      runProgram(
        'bash',
        ['-c', `noon-lockdown() { "${process.execPath}" "${BUILT_COMMAND}" "$@"; }\n${script}`],
        { cwd: desk.cwd, env: { PATH: process.env.PATH, ...desk.env, ...env } },
      ),
    /** The exit code, and each finding's state and account. */
    async scan(content, ...flags) {
      save('leak', typeof content === 'string' ? content : JSON.stringify(content));
      const { code, json, stdout, stderr } = await desk.run('scan', 'leak', '--json', ...flags);
      expect(
        stdout + stderr + JSON.stringify([desk.world.notifications, desk.world.noon.calls, desk.world.logs]),
      ).not.toMatch(/MII[\w+/]{3}IBA(DAN|AKC)/);
      return [code, ...json().findings.map(({ state, account }) => `${state} ${account}`)].join(' ');
    },
  });
}

export const LOCKING = ['--lock', '--yes'];

/** A folder and the built command, with no stack. */
export function startFolder() {
  const cwd = scratchFolder();
  const env = { PATH: process.env.PATH, HOME: cwd, GIT_CONFIG_NOSYSTEM: '1' };
  const run = (...args) => runCommand(args, { cwd, env });
  const save = (name, content) => {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(
      join(cwd, name),
      Buffer.isBuffer(content) || typeof content === 'string' ? content : JSON.stringify(content, null, 2),
    );
  };
  const git = (...args) =>
    execFileSync('git', ['-c', 'user.name=n', '-c', 'user.email=n@example.com', ...args], {
      cwd,
      env,
      stdio: 'pipe',
    })
      .toString()
      .trim();
  return {
    cwd,
    env,
    run,
    save,
    git,
    commit(files, ...flags) {
      for (const [name, content] of Object.entries(files)) save(name, content);
      git('add', '-A');
      git('commit', '-qm', 'Change', '--allow-empty', ...flags);
      return git('rev-parse', 'HEAD');
    },
    /** Offline and strict: the exit code, the findings' places, and what could not be read. */
    async scan(...args) {
      const { code, json } = await run('scan', '--offline', '--strict', '--json', ...args);
      const { findings = [], skipped = [] } = json();
      const unread = skipped.flatMap((one) =>
        one.unread ? one.examples.map((where) => `${where}: ${one.reason}`) : [],
      );
      return { code, places: findings.map(({ where }) => where).sort(), unread };
    },
  };
}
