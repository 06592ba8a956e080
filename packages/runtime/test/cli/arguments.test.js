import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { readArguments } from '../../dist/cli/arguments.js';
import { rejectionOf } from '../support/outcomes.js';
import { useShell } from './shell.js';

describe('the arguments of ipcm call', () => {
  const shell = useShell();

  function read(bytes) {
    writeFileSync(join(shell.folder, 'args.json'), bytes);
    return readArguments([], join(shell.folder, 'args.json'));
  }

  it('reads UTF-8 and UTF-16 of either order, with or without a byte-order mark', async () => {
    for (const text of ['["é😀", 1]\r\n', '\ufeff["é😀", 1]']) {
      const wide = () => Buffer.from(text, 'utf16le');
      for (const bytes of [Buffer.from(text), wide(), wide().swap16()])
        expect(await read(bytes)).to.deep.equal(['é😀', 1]);
    }
  });

  it('refuses what it would have to guess at or change', async () => {
    const refusals = [
      [() => read(Buffer.from('["é"]', 'latin1')), 'Save it as UTF-8'],
      [() => read('{"a":1}'), 'Put [ and ] around'],
      [() => read(''), 'must hold one JSON array'],
      [() => read('[{"id":12345678901234567891}]'), 'cannot hold 12345678901234567891'],
      [() => readArguments(['1e999']), 'cannot hold 1e999'],
      [() => readArguments(['{a:1}']), 'starts like JSON'],
      [() => readArguments(['1'], 'args.json'), 'not both'],
      [() => readArguments([], join(shell.folder, 'gone')), 'cannot be read'],
    ];
    for (const [attempt, words] of refusals) {
      const error = await rejectionOf(attempt());
      expect(error.code).to.equal('ERR_IPCM_BAD_OPTION');
      expect(error.message).to.contain(words);
    }
    expect(await read('["12345678901234567891"]')).to.deep.equal(['12345678901234567891']);
  });
});
