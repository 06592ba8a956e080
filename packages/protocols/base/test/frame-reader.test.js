import { FrameReader, prefixed } from '@ipcm/protocol-base';
import { expect } from 'chai';
import fc from 'fast-check';

const settings = { seed: 20_250_101, numRuns: 500 };
const MAX_BYTES = 300;
const chunkSizes = fc.array(fc.oneof(fc.nat(5), fc.nat(400)), { size: 'medium' });

/** Reads a stream in chunks of these sizes, then the rest of it. */
function readInChunks(stream, sizes) {
  const frames = [];
  const reader = new FrameReader(MAX_BYTES, (frame) => frames.push(frame));
  let offset = 0;
  try {
    for (const size of [...sizes, stream.length]) {
      reader.push(stream.subarray(offset, (offset += size)));
    }
    return { frames };
  } catch (error) {
    return { frames, code: error.code };
  }
}

describe('FrameReader', () => {
  const frames = fc.array(fc.uint8Array({ maxLength: MAX_BYTES, size: 'medium' }).map(Buffer.from));

  it('gives back every frame, however the stream is split', () => {
    const property = fc.property(frames, chunkSizes, (frames, sizes) => {
      expect(readInChunks(Buffer.concat(frames.map(prefixed)), sizes)).to.deep.equal({ frames });
    });
    fc.assert(property, settings);
  });

  it('gives no part of a frame that was cut short', () => {
    const property = fc.property(frames, chunkSizes, fc.nat(), (frames, sizes, cut) => {
      const last = prefixed(Buffer.from('unfinished'));
      const stream = Buffer.concat([...frames.map(prefixed), last.subarray(0, cut % last.length)]);
      expect(readInChunks(stream, sizes)).to.deep.equal({ frames });
    });
    fc.assert(property, settings);
  });

  it('reads random bytes the same in any split, and fails only with its own error', () => {
    // Mostly zeros, or nearly every stream would end at its first length.
    const byte = fc.oneof({ arbitrary: fc.constant(0), weight: 4 }, fc.nat(9), fc.nat(255));
    const bytes = fc.array(byte, { size: 'medium' }).map(Buffer.from);
    const property = fc.property(bytes, chunkSizes, (stream, sizes) => {
      const outcome = readInChunks(stream, sizes);
      expect(outcome).to.deep.equal(readInChunks(stream, []));
      expect(outcome.code).to.be.oneOf([undefined, 'ERR_IPCM_BAD_FRAME']);
      const understood = Buffer.concat(outcome.frames.map(prefixed));
      expect(stream.subarray(0, understood.length)).to.deep.equal(understood);
    });
    fc.assert(property, settings);
  });

  it('takes a frame at the limit, and refuses a longer one from its length alone', () => {
    const largest = Buffer.alloc(MAX_BYTES);
    const nextLength = prefixed(Buffer.alloc(MAX_BYTES + 1)).subarray(0, 4);
    expect(readInChunks(Buffer.concat([prefixed(largest), nextLength]), [])).to.deep.equal({
      frames: [largest],
      code: 'ERR_IPCM_BAD_FRAME',
    });
  });
});
