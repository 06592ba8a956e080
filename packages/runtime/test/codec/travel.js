import { Codec, DEFAULT_MAX_MESSAGE_BYTES } from '../../dist/codec/codec.js';

export const codec = new Codec(undefined, DEFAULT_MAX_MESSAGE_BYTES);

/** What a receiver has: text that was UTF-8, and blobs at odd offsets of one larger frame. */
export function received({ text, blobs }) {
  const frame = Buffer.concat([Buffer.from('x'), ...blobs, Buffer.from('neighbour')]);
  let offset = 1;
  const views = blobs.map(({ length }) => frame.subarray(offset, (offset += length)));
  return [JSON.parse(Buffer.from(text).toString()), views];
}

export function travel(value, using = codec) {
  const encoded = using.encode(value, 'content');
  if (typeof encoded === 'string') return JSON.parse(Buffer.from(encoded).toString());
  return using.decode(...received(encoded));
}

export function travelThrown(thrown, using = codec) {
  return using.decodeThrown(...received(using.encodeThrown(thrown)));
}

export function errorOf(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('Nothing was thrown.');
}
