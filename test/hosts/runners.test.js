import { expect } from 'chai';
import { transformSync } from 'esbuild';
import { nodeOf, page, toolPath, useProjects } from './project.js';

// One service and one test file, which each runner gets in its own dialect.
const service = ({ self, typed }) => `
import { setTimeout as sleep } from 'node:timers/promises';
import { Entity, Service } from '@ipcm/runtime';
import { double } from './double${typed ? '' : '.js'}';
export const mark = () => process.env.MARK;
export class Subject extends Service {
  static module = ${self};
  fired${typed ? ': string[]' : ''} = [];
  ${typed ? 'constructor(private factor = 1) { super(); }' : 'factor = 1;'}
  echo(value${typed ? ': unknown' : ''}) { return value; }
  async marks() { return [mark(), double(this.factor), await this.ctx.pool${typed ? '<any>' : ''}(${self}, { maxThreads: 1 }).call.mark()]; }
  async later(value${typed ? ': number' : ''}) { await null; return value; }
  fail() { throw new RangeError('the real one'); }
  setTimers() {
    setTimeout(() => this.fired.push('global'), 60_000);
    AbortSignal.timeout(60_000).onabort = () => this.fired.push('signal');
    void sleep(60_000, 0, { ref: false }).then(() => this.fired.push('promise'));
  }
  firedSoFar() { return this.fired.sort(); }
}
export class Diary extends Entity {
  state = { days: [new Date(0)] };
  read() { return this.state; }
}`;

const tests = ({ head, fakes, typed, drivesImports = true }) => `
import { IpcmError, start } from '@ipcm/runtime';
import { testService } from '@ipcm/testkit';
import { Diary, Subject } from './subject${typed ? '' : '.js'}';
${head}
const caught = (promise${typed ? ': Promise<unknown>' : ''})${typed ? ': Promise<any>' : ''} => promise.catch((error) => error);

for (const runIn of ['process', 'thread', 'inline']${typed ? ' as const' : ''}) {
  test(runIn, async () => {
    process.env.MARK = runIn;
    const subject = await start(Subject, { runIn, exposeErrorDetails: true });
    const value = { list: [{ a: 1 }], at: new Date(0), map: new Map([[1, new Set([/a/])]]), bytes: Buffer.from('a') };
    expect(await subject.call.echo(value)).toStrictEqual(value);
    expect(await subject.call.echo({ plain: [1] })).toStrictEqual({ plain: [1] });
    expect(await subject.call.echo(new Date())).toBeInstanceOf(Date);
    expect(await caught(subject.call.fail())).toBeInstanceOf(RangeError);
    expect(await subject.call.marks()).toStrictEqual([runIn, 2, runIn]);
    await subject.stop();
    const late = await caught(subject.call.echo(1));
    expect(late).toBeInstanceOf(IpcmError);
    expect(late).toBeInstanceOf(Error);
  });
}

test('a protocol by name, and a service by its module', async () => {
  const subject = await start${typed ? '<Subject>' : ''}({ module: Subject.module, export: 'Subject' }, { protocol: 'memory', runIn: 'inline' });
  expect(await subject.call.echo({ a: [] })).toStrictEqual({ a: [] });
  await subject.stop();
});

test('an entity, with a store by name', async () => {
  const diary = await start(Diary, { name: 'diary', runIn: 'inline', store: { protocol: './store.cjs' } });
  expect(await diary.get('a').call.read()).toStrictEqual({ days: [new Date(0)] });
  await diary.stop();
});

test('testService', async () => {
  const subject = await testService(Subject);
  await subject.call.setTimers();
  await subject.advance(59_999);
  expect(await subject.call.firedSoFar()).toStrictEqual([]);
  await subject.advance(1);
  expect(await subject.call.firedSoFar()).toStrictEqual(['global', ${drivesImports ? "'promise', " : ''}'signal']);
  const error = await caught(subject.call.fail());
  expect(error.code).toBe('ERR_IPCM_REMOTE');
  expect(error.cause).toBeInstanceOf(RangeError);
  expect((await caught(testService(Subject))).message).toMatch(/stop\\(\\) first/);
  await subject.stop();
});

test("the runner's fake timers", async () => {
  ${fakes.on};
  for (const runIn of ['process', 'inline']${typed ? ' as const' : ''}) {
    const subject = await start(Subject, { runIn });
    expect(await Promise.all([subject.call.echo(1), subject.call.echo(2)])).toStrictEqual([1, 2]);
    // These queue behind each other, and Jest fakes the queueMicrotask that goes on to the next.
    expect(await Promise.all([1, 2, 3, 4].map((n) => subject.call.later(n)))).toStrictEqual([1, 2, 3, 4]);
    await subject.stop();
  }
  ${fakes.then ?? 'expect((await caught(testService(Subject))).message).toMatch(/useRealTimers/)'};
  ${fakes.off};
});`;

const timersOf = (object) => ({
  on: `${object}.useFakeTimers()`,
  off: `${object}.useRealTimers()`,
});
const jest = {
  self: '__filename',
  head: '',
  fakes: timersOf('jest'),
  passed: /Tests: +7 passed, 7 total/,
};
const typedJest = {
  ...jest,
  typed: true,
  head: "import { expect, jest, test } from '@jest/globals';",
};
const vitest = {
  self: 'import.meta.url',
  typed: true,
  head: "import { expect, test, vi } from 'vitest';",
  fakes: timersOf('vi'),
  passed: /Tests +7 passed \(7\)/,
};

const RUNNERS = {
  Jest: jest,
  'Jest in ESM mode': {
    ...jest,
    self: 'import.meta.url',
    head: "import { jest } from '@jest/globals';",
    drivesImports: false,
  },
  'Jest with ts-jest': typedJest,
  'Jest with swc': typedJest,
  Vitest: vitest,
  '`node:test`': {
    self: 'import.meta.url',
    head: "import { mock, test } from 'node:test'; import { expect } from 'expect';",
    fakes: {
      on: 'mock.timers.enable()',
      then: 'await (await testService(Subject)).stop()',
      off: 'mock.timers.reset()',
    },
    passed: /# pass 7\n# fail 0/,
  },
};

describe('a test runner', () => {
  const newProject = useProjects();

  /** Runs the command that the manual gives for a runner. */
  function run(name, { version = 20, flags = '', tsx = RUNNERS[name].typed } = {}) {
    const dialect = RUNNERS[name];
    const row = page('testing.md')
      .split('\n')
      .find((line) => line.split('|')[1]?.trim() === name);
    const [, , command, self] = row.split('|').map((cell) => cell.trim().replaceAll('`', ''));
    expect(self).to.equal(dialect.self);
    const extension = dialect.typed ? 'ts' : 'js';
    const isEsm = self !== '__filename';
    const written = (code) =>
      isEsm || dialect.typed ? code : transformSync(code, { format: 'cjs' }).code;
    const project = newProject(
      {
        'package.json': JSON.stringify({
          type: isEsm ? 'module' : undefined,
          jest: { testTimeout: 200_000 },
        }),
        'tsconfig.json': JSON.stringify({
          compilerOptions: {
            target: 'es2022',
            module: 'commonjs',
            strict: true,
            skipLibCheck: true,
            types: ['node'],
          },
        }),
        'store.cjs': "exports.stateStore = require('@ipcm/protocol-base').memoryStateStore;",
        [`double.${extension}`]: written(
          `export const double = (n${dialect.typed ? ': number' : ''}) => n * 2;`,
        ),
        [`subject.${extension}`]: written(service(dialect)),
        [`subject.test.${extension}`]: written(tests(dialect)),
      },
      {
        tools: [
          '@jest',
          '@swc',
          '@types/node',
          'expect',
          'ts-jest',
          'typescript',
          'vitest',
          ...(tsx ? ['tsx'] : []),
        ],
      },
    );
    const line = command
      .replace('npx jest', '"$NODE" "$JEST"')
      .replace('npx vitest', '"$NODE" node_modules/vitest/vitest.mjs --testTimeout 200000')
      .replace(/^node /, '"$NODE" ');
    return project.launch(['bash', '-c', `exec env ${line} ${flags} 2>&1`], {
      NODE: nodeOf(version),
      JEST: toolPath('jest/bin/jest.js'),
    }).ended;
  }

  for (const [name, options] of [
    ...Object.keys(RUNNERS).map((name) => [name, {}]),
    ['Jest in ESM mode', { version: 26 }],
    ['Jest with swc', { version: 24 }],
    ['Vitest', { version: 24, flags: '--pool threads' }],
  ]) {
    it(`runs every placement and testService: ${name} ${JSON.stringify(options)}`, async () => {
      const { code, stdout } = await run(name, options);
      expect(stdout, stdout).to.match(RUNNERS[name].passed);
      expect(code, stdout).to.equal(0);
    });
  }

  for (const version of [20, 24]) {
    it(`is told to install tsx where Node ${version} cannot load the service`, async () => {
      const { stdout } = await run('Vitest', { version, tsx: false, flags: '-t process' });
      expect(stdout).to.match(/Cannot start Subject.*install tsx/);
    });
  }
});
