import { mkdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { PublicError } from '@ipcm/runtime';
import { expect } from 'chai';
import { expectCode, rejectionOf } from '#support/outcomes';
import { asProject, leftInTmp, PRELUDE, runNode, runProgram } from '#support/program';
import { inEach, PLACEMENTS, useStage } from '#support/stage';

const { resolve } = createRequire(import.meta.url);
const HEAD = "import { Service, start, isMain } from '@ipcm/runtime';";
const COUNTER =
  'class Counter extends Service { static module = import.meta.url; add(n) { return n + 1; } }';
const IN_EACH_PLACEMENT = (call) => `
  for (const runIn of ['process', 'thread', 'inline']) {
    const handle = await start(Counter, { runIn });
    console.log(runIn, await handle.call.${call});
    await handle.stop();
  }`;
const OUTPUT = 'process 2\nthread 2\ninline 2\n';

inEach(PLACEMENTS, 'loading a module', (stage) => {
  beforeEach(() => asProject(stage));

  it('takes a path or a URL, a default export, and .ts for .js', async () => {
    stage.write('counter.js', `${HEAD} export default ${COUNTER}`);
    const counter = await stage.start({ module: stage.path('counter.ts') });
    expect([await counter.call.add(1), counter.name.split('-')[0]]).to.eql([2, 'counter']);
  });

  it('runs a service that was written against another installed copy', async () => {
    const copy = new URL('../../dist/index.js', import.meta.url);
    const { Other } = await import(
      stage.write(
        'other.js',
        `
      import { PublicError, Service } from '${copy}';
      export class Other extends Service {
        static module = import.meta.url;
        refuse() { throw new PublicError(this.ctx.name); }
      }`,
      )
    );
    const error = await rejectionOf((await stage.start(Other, { name: 'other' })).call.refuse());
    expect(error).to.be.instanceOf(PublicError).and.include({ message: 'other' });
  });

  it('runs a module once, also one that awaits at its top level or throws', async () => {
    const note = `(await import('node:fs')).appendFileSync(${JSON.stringify(stage.journal)}, 'awaits\\n');`;
    stage.write('awaits.js', note);
    const module = stage.write(
      'counter.js',
      `${HEAD} import './awaits.js'; export default ${COUNTER}`,
    );
    expect(await (await stage.start({ module })).call.add(1)).to.equal(2);
    const throws = `import { appendFileSync } from 'node:fs'; appendFileSync(${JSON.stringify(stage.journal)}, 'throws\\n'); throw new Error('no settings');`;
    await expectCode(
      stage.start({ module: stage.write('throws.js', throws) }),
      'START_FAILED',
      /no settings/,
    );
    expect(stage.lines()).to.eql(['awaits', 'throws']);
  });

  it('names the file that is missing, has a syntax error, or lacks the export', async () => {
    await expectCode(
      stage.start({ module: stage.path('absent.js') }),
      'START_FAILED',
      /absent\.js: There is no such file/,
    );
    const error = await expectCode(
      stage.start({ module: stage.write('broken.js', 'export class {') }),
      'START_FAILED',
      /broken\.js/,
    );
    expect(error.cause).to.be.instanceOf(Error);
    const module = stage.write('counter.js', `${HEAD} export ${COUNTER}`);
    await expectCode(
      stage.start({ module, export: 'Countr' }),
      'START_FAILED',
      /counter\.js.*Did you mean 'Counter'/,
    );
  });
});

describe('loading a class', () => {
  const stage = useStage();
  const load = (name, text) => (asProject(stage), import(stage.write(name, `${HEAD} ${text}`)));

  it('says to write static module, or export', async () => {
    const { Lost, make } = await load(
      'a.js',
      `export class Lost extends Service {} ${COUNTER} export const make = () => Counter;`,
    );
    await expectCode(stage.start(Lost), 'START_FAILED', /static module = import\.meta\.url/);
    await expectCode(stage.start(make()), 'START_FAILED', /a\.js.*Write `export class Counter`/);
  });

  it('never runs the parent of a subclass that only inherits static module', async () => {
    await load('base.js', `export ${COUNTER}`);
    const derived = await load(
      'derived.js',
      "import { Counter as Base } from './base.js'; export class Counter extends Base {} export class Other extends Base {}",
    );
    for (const Class of Object.values(derived))
      await expectCode(
        stage.start(Class),
        'START_FAILED',
        /base\.js.*inherits its `static module`/,
      );
  });

  it('finds a class that is exported under another name, in a path with odd characters', async () => {
    mkdirSync(stage.path('a b#%é'));
    asProject(stage);
    stage.write('a b#%é/c.js', `${HEAD} ${COUNTER} export { Counter as Renamed };`);
    const { Renamed } = await load('index.js', "export * from './a%20b%23%25%C3%A9/c.js';");
    expect(await (await stage.start(Renamed)).call.add(1)).to.equal(2);
  });
});

describe('starting from a program', () => {
  const stage = useStage();
  const expectOutput = async (program, stdout = OUTPUT) => {
    const ended = await program.ended;
    expect(ended, ended.stderr).to.include({ code: 0, stdout });
    expect(leftInTmp(stage)).to.eql([]);
    return ended;
  };

  it('runs a service and its main program from one file, with isMain', async () => {
    stage.write(
      'one.js',
      `${HEAD} export ${COUNTER} if (isMain(import.meta.url)) { ${IN_EACH_PLACEMENT('add(1)')} }`,
    );
    await expectOutput(runNode(stage, ['one']));
  });

  for (const [how, main] of [
    ['at its top level', 'await start(Counter);'],
    ['in a main function', 'setImmediate(() => start(Counter));'],
  ]) {
    it(`points to isMain when the file calls start ${how}`, async () => {
      stage.write('loop.js', `${HEAD} export ${COUNTER} console.log('run'); ${main}`);
      const { stdout, stderr } = await runNode(stage, ['loop.js']).ended;
      expect(stdout).to.equal('run\nrun\n');
      expect(stderr).to.include('isMain(import.meta.url)');
    });
  }

  it('runs CommonJS', async () => {
    stage.write(
      'counter.cjs',
      `const { Service } = require('@ipcm/runtime'); module.exports = { ...{ Counter: ${COUNTER.replace('import.meta.url', '__filename')} } };`,
    );
    stage.write(
      'main.cjs',
      `const { start } = require('@ipcm/runtime'); const { Counter } = require('./counter.cjs'); (async () => { ${IN_EACH_PLACEMENT('add(1)')} })();`,
    );
    await expectOutput(runNode(stage, ['main.cjs']));
  });

  for (const [how, args] of [
    ['the tsx command', [resolve('tsx/cli')]],
    ['--import tsx', ['--import', 'tsx']],
  ]) {
    it(`runs TypeScript services and pools under ${how}`, async () => {
      stage.write(
        'tasks.ts',
        'enum Step { One = 1 } export const next = (n: number): number => n + Step.One;',
      );
      stage.write(
        'counter.ts',
        `${HEAD} export class Counter extends Service { static module = import.meta.url; add(n: number) { return this.ctx.pool(new URL('./tasks.js', import.meta.url)).call.next(n); } }`,
      );
      stage.write(
        'main.ts',
        `${HEAD} import { Counter } from './counter.ts'; ${IN_EACH_PLACEMENT('add(1)')}`,
      );
      await expectOutput(runNode(stage, [...args, 'main.ts']));
    });
  }

  it('runs a TypeScript service from a caller that has no loader flag, if tsx is installed', async () => {
    stage.write(
      'counter.ts',
      `${HEAD} export default class extends Service { add(n: number): number { return n + 1; } }`,
    );
    await expectOutput(
      runProgram(
        stage,
        `const Counter = { module: new URL('./counter.ts', import.meta.url) }; ${IN_EACH_PLACEMENT('add(1)')}`,
      ),
    );
  });

  const script = `${PRELUDE} const Counter = Probe; ${IN_EACH_PLACEMENT('echo(2)')}`;

  it('runs from node -e, without running the script again', () =>
    expectOutput(runNode(stage, ['--input-type=module', '-e', script])));

  it('runs under flags that a thread would refuse, and gives the inspector to no child', async () => {
    const program = runNode(
      stage,
      [
        '--inspect=127.0.0.1:0',
        '--max-old-space-size=300',
        '--title=app',
        stage.write('main.js', script),
      ],
      { NODE_OPTIONS: '--inspect=127.0.0.1:0' },
    );
    expect((await expectOutput(program)).stderr.match(/Debugger listening/g)).to.have.length(1);
  });

  it('preloads the same modules in a child that has another working directory', async () => {
    for (const name of ['a.cjs', 'b.mjs', 'c.cjs'])
      stage.write(name, `process.env.PROBE = '${name[0]}' + (process.env.PROBE ?? '');`);
    const source = `
      const probe = await start(Probe, { exec: { cwd: '/', env: { PROBE: '' } } });
      console.log((await probe.call.where()).env);
      await probe.stop();`;
    await expectOutput(
      runProgram(stage, source, ['-r', './a.cjs', '--import=./b.mjs'], {
        NODE_OPTIONS: '--require=./c.cjs',
      }),
      'bac\n',
    );
  });

  it('loads a service through the hooks that a preloaded module has registered', async () => {
    stage.write('counter.js', `${HEAD} export ${COUNTER.replace('n + 1', 'UNHOOKED')}`);
    stage.write(
      'hooks.js',
      `export async function load(url, context, next) {
        const loaded = await next(url, context);
        return url.endsWith('counter.js') ? { ...loaded, source: String(loaded.source).replace('UNHOOKED', '2') } : loaded;
      }`,
    );
    stage.write(
      'register.js',
      "(await import('node:module')).register('./hooks.js', import.meta.url); await import('@ipcm/runtime');",
    );
    const source =
      "import { Counter } from './counter.js'; const counter = await start(Counter); console.log(await counter.call.add(1)); await counter.stop();";
    await expectOutput(runProgram(stage, source, ['--import=./register.js']), '2\n');
  });

  it("runs under Node's test runner", async () => {
    const { code, stdout } = await runNode(stage, [
      '--test',
      '--test-reporter',
      'tap',
      stage.write('a.test.js', script),
    ]).ended;
    expect(code, stdout).to.equal(0);
    expect(stdout).to.include('thread 2');
  });

  it('runs with a temporary folder whose path is too long for a socket', async () => {
    const TMPDIR = stage.path('t'.repeat(120));
    mkdirSync(TMPDIR);
    await expectOutput(runNode(stage, [stage.write('main.js', script)], { TMPDIR }));
  });

  it("leaves process.send and parentPort to the user's code", async () => {
    stage.write(
      'counter.js',
      `${HEAD} import { parentPort } from 'node:worker_threads'; export class Counter extends Service { static module = import.meta.url; add() { parentPort?.postMessage('noise'); return process.send || parentPort?.listenerCount('message') ? 'taken' : 2; } }`,
    );
    await expectOutput(
      runProgram(stage, `import { Counter } from './counter.js'; ${IN_EACH_PLACEMENT('add()')}`),
    );
  });
});
