// A fast search for byte patterns that every saved RSA key contains, so that few chunks need full parsing.

/** The starts of PKCS#8 and PKCS#1 in base64, and the PEM header's words in case a line break splits those. */
const PHRASES = ['IBADANBgkq', 'IBAAKCA', 'PRIVATE KEY'];

/** The bytes in base64, at each of the three possible alignments. */
function inBase64(bytes: Buffer): Buffer[] {
  return [0, 1, 2].map((shift) => {
    const text = Buffer.concat([Buffer.alloc(shift), bytes]).toString('base64');
    return Buffer.from(text.slice(Math.ceil((shift * 4) / 3), Math.floor(((shift + bytes.length) * 4) / 3)));
  });
}

/** Without its last zero, so that it fits either byte order. */
const inUtf16 = (bytes: Buffer): Buffer => Buffer.from(bytes.toString(), 'utf16le').subarray(0, -1);

const TRACES = PHRASES.map((phrase) => Buffer.from(phrase)).flatMap((plain) => {
  const once = [plain, inUtf16(plain)].flatMap(inBase64);
  return [
    plain,
    inUtf16(plain),
    ...once,
    ...inBase64(plain).flatMap((encoded) => [...inBase64(encoded), inUtf16(encoded)]),
  ];
});

const slotOf = (word: number): number => Math.imul(word, 0x9e3779b1) >>> 14;

// Each trace has seven bytes or more, so a scan in four-byte steps always hits it at an offset from 0 to 3.
const CANDIDATES = new Map<number, { trace: Buffer; offset: number }[]>();
const IS_CANDIDATE = new Uint8Array(2 ** 18);
for (const trace of TRACES) {
  for (const offset of [0, 1, 2, 3]) {
    const word = trace.readInt32LE(offset);
    CANDIDATES.set(word, [...(CANDIDATES.get(word) ?? []), { trace, offset }]);
    IS_CANDIDATE[slotOf(word)] = 1;
  }
}

export function hasTrace(bytes: Buffer): boolean {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let at = 0, last = bytes.length - 4; at <= last; at += 4) {
    const word = view.getInt32(at, true);
    if (!IS_CANDIDATE[slotOf(word)]) continue;
    for (const { trace, offset } of CANDIDATES.get(word) ?? []) {
      const start = at - offset;
      if (start >= 0 && trace.equals(bytes.subarray(start, start + trace.length))) return true;
    }
  }
  return false;
}
