// Everything that is random in a test's own process follows from PROOF_SEED, so that a failure can be replayed.
import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { keyPairs, REUSED_PAIRS } from '../../drill/noon/directory.ts';
import { SEED, seededKey } from './seeded-keys.ts';
import { seededRandom } from './virtual-clock.ts';

function pairOf(index) {
  const pem = seededKey(index);
  return { pem, publicKey: crypto.createPublicKey(pem) };
}

export function seedRandomness(name) {
  let [draws, keysMade] = [0, 0];
  const bytes = (size) =>
    crypto.createHash('shake256', { outputLength: size }).update(`${SEED} ${name} ${draws++}`).digest();

  Math.random = seededRandom(bytes(4).readUInt32BE());
  Object.assign(keyPairs, { fresh: () => pairOf(REUSED_PAIRS + keysMade++), reused: pairOf });
  Object.assign(crypto, {
    randomBytes: (size, done) => (done ? process.nextTick(done, null, bytes(size)) : bytes(size)),
    randomUUID: () =>
      bytes(15)
        .toString('hex')
        .replace(/^(.{8})(.{4})(.{3})(.{3})/, '$1-$2-4$3-8$4-'),
  });
  syncBuiltinESMExports();
}
