import { crc32 } from 'node:zlib';
import type { HarnessEvent } from '../event.ts';

const VERSION = 1;

/** An event as one line of text, with a format version and a checksum. */
export function seal(event: HarnessEvent): string {
  const json = JSON.stringify(event);
  return `${VERSION} ${crc32(json)} ${json}`;
}

/** Throws unless the line is just as `seal` made it. */
export function unseal(line: string): HarnessEvent {
  const [, version, checksum, json = ''] = /^(\d+) (\d+) (.*)$/s.exec(line) ?? [];
  if (Number(version) > VERSION) {
    throw new Error(`An event has format version ${version}, and this release reads ${VERSION}.`);
  }
  if (Number(checksum) !== crc32(json)) {
    throw new Error(`An event is damaged: ${JSON.stringify(line.slice(0, 200))}`);
  }
  return JSON.parse(json);
}
