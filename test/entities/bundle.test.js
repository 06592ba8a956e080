import { execFile } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { build } from 'esbuild';
import { useStage } from '../../packages/runtime/test/support/stage.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const MAIN = `
import { Entity, isMain, start } from '@ipcm/runtime';

export class Counter extends Entity {
  static module = import.meta.url;
  state = 0;
  add() {
    return ++this.state;
  }
}

if (isMain(import.meta.url)) {
  try {
    for (const runIn of ['process', 'inline']) {
      const counters = await start(Counter, { name: 'counters', store: 'state.db', runIn });
      console.log(await counters.get('a').call.add());
      await counters.stop();
    }
  } catch (error) {
    console.log(error.message);
  }
}`;

const AFTER_RESET = `
const { Entity, start } = require('@ipcm/runtime');
for (const file of Object.keys(require.cache)) delete require.cache[file];
class Counter extends Entity {
  state = 0;
  add() {
    return ++this.state;
  }
}
start(Counter, { name: 'counters', store: 'memory', runIn: 'inline' }).then(async (counters) => {
  console.log(await counters.get('a').call.add());
  await counters.stop();
});`;

describe('the code that hosts entities', () => {
  it('loads after the module cache has been reset, as by jest.resetModules', async () => {
    const args = ['--input-type=commonjs', '--eval', AFTER_RESET];
    const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: ROOT });
    expect(stdout).to.equal('1\n');
  });
});

describe('an entity in a bundle', () => {
  const stage = useStage();

  it('uses a store that is installed beside that, and otherwise says to install it', async () => {
    const outfile = stage.path('app.mjs');
    const stdin = { contents: MAIN, resolveDir: ROOT };
    await build({ stdin, outfile, bundle: true, minify: true, platform: 'node', format: 'esm' });
    const run = async () =>
      (await promisify(execFile)(process.execPath, [outfile], { cwd: stage.folder })).stdout;
    expect(await run()).to.match(/protocol-sqlite.*install that package beside the bundle/);
    symlinkSync(`${ROOT}node_modules`, stage.path('node_modules'), 'junction');
    expect(await run()).to.equal('1\n2\n');
  });
});
