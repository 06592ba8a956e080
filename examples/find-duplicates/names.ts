import { isUtf8 } from 'node:buffer';

/**
 * A path as text. In a name that is not UTF-8, the byte 0xNN becomes the lone surrogate U+DCNN, as in
 * Python, so that two files never share a text and the bytes can be had back.
 */
export function textOf(path: Buffer): string {
  const names = path.toString('latin1').split('/');
  return names
    .map((name) => {
      const bytes = Buffer.from(name, 'latin1');
      if (isUtf8(bytes)) return bytes.toString();
      return name.replace(/[\x80-\xff]/g, (byte) =>
        String.fromCharCode(0xdc00 + byte.charCodeAt(0)),
      );
    })
    .join('/');
}

/** Spells out, as JSON would, each character that a terminal would obey rather than show. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
