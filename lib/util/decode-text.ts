export function encodingOf(bytes: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // Without a byte-order mark, UTF-16 shows by the zero half of its first character.
  if (bytes[0] === 0) return 'utf-16be';
  return bytes[1] === 0 ? 'utf-16le' : 'utf-8';
}

/** Text as editors, shells and chats leave it, with plain line ends and spaces and no code fence. */
export function decodeText(input: Uint8Array | string): string {
  const text = typeof input === 'string' ? input : new TextDecoder(encodingOf(input)).decode(input);
  return text
    .replace(/^\u00ef\u00bb\u00bf|[\ufeff\u200b]/g, '')
    .replace(/\r+\n?/g, '\n')
    .replace(/[\u00a0\u202f]/g, ' ')
    .replace(/^```\w*(\n[^]*\n)```\s*$/, '$1');
}

/** The text in the model's encoding, with its byte-order mark and its line ends. */
export function encodeLike(model: Uint8Array, text: string): Buffer {
  const encoding = encodingOf(model);
  const old = new TextDecoder(encoding, { ignoreBOM: true }).decode(model);
  const whole =
    (old.startsWith('\ufeff') ? '\ufeff' : '') + text.replaceAll('\n', old.includes('\r\n') ? '\r\n' : '\n');
  return encode(whole, encoding);
}

export function encode(text: string, encoding: ReturnType<typeof encodingOf>): Buffer {
  const bytes = Buffer.from(text, encoding === 'utf-8' ? 'utf8' : 'utf16le');
  return encoding === 'utf-16be' ? bytes.swap16() : bytes;
}

/** Undefined for text that is not JSON. The parser's own message would quote it. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text.trim() || '{}');
  } catch {
    return undefined;
  }
}
