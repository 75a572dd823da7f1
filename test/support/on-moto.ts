import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, inject, onTestFinished } from 'vitest';
import { NoonSimulator } from '../../drill/noon/simulator.ts';
import { systemClock } from '../../lib/util/clock.ts';
import { Cloud } from '../rigs/cloud/cloud.ts';
import { makeCertificate } from '../rigs/network/certificate.ts';
import { Link } from '../rigs/network/link.ts';
import { installCommand, packInto } from '../rigs/packaged/install.ts';
import { runProgram, scratchFolder } from './command-line.ts';

/** A deploy refuses the addresses for examples, so it is one for benchmarks. */
export const ADDRESS = '198.18.0.10';

/** The installed command, an empty AWS account on moto, and Noon behind TLS. */
export async function startOnMoto() {
  const home = scratchFolder();
  const noon = new NoonSimulator(systemClock);
  const certificate = await makeCertificate();
  const link = await Link.to(await noon.doorFrom(ADDRESS), certificate);
  const cloud = await Cloud.start({ NODE_EXTRA_CA_CERTS: certificate.path });
  onTestFinished(async () => {
    for (const part of [cloud, link, certificate, noon]) await part.close();
  });
  const command = await installCommand(await packInto(inject('packFolder')), home);
  const env = {
    ...cloud.environment,
    PATH: `${dirname(command)}:${process.env.PATH}`,
    HOME: home,
    NOON_BASE_URL: link.url,
  };
  return {
    home,
    noon,
    cloud,
    command,
    env,
    /** A new account at Noon, whose key is in NAME.json. */
    addAccount(name, traits) {
      const account = noon.directory.addAccount(name, traits);
      const key = noon.directory.addKey(account);
      writeFileSync(join(home, `${name}.json`), JSON.stringify(key));
      return { account, key };
    },
    async succeed(program, ...args) {
      const result = await runProgram(program, args, { cwd: home, env });
      await cloud.topics.settle();
      expect([result.code, cloud.guard.refused, cloud.faults], result.stderr + result.stdout).toEqual([
        0,
        [],
        [],
      ]);
      return result;
    },
  };
}
