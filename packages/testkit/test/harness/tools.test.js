import { expect } from 'chai';
import { evaluate, runScript } from '../scripts.js';

describe('harness: assertions', () => {
  // `true` is a pass, and a text is what the failure must say.
  const table = [
    [`ok(1)`, true],
    [`ok('', 'name', 'why')`, 'why'],
    [`pass()`, true],
    [`fail('name', new Error('why'))`, 'Error: why'],
    [`is({ a: [new Set([NaN])] }, { a: [new Set([NaN])] })`, true],
    [`is({ a: 1, b: 2 }, { a: 1, b: 3 })`, '+   b: 2\n-   b: 3'],
    [`canOk([], 'map', Symbol.iterator)`, true],
    [`canOk(Map, 'get')`, true],
    [`canOk([], 'map', 'length')`, 'can length'],
    [`canOk(null, 'toString')`, 'null can toString'],
    [`canOk([])`, 'at least one'],
    [`isaOk(new RangeError(), RangeError, Error)`, true],
    [`isaOk(RangeError, RangeError, Error)`, true],
    [`isaOk([], Array, Map)`, 'is a Map'],
    [`doesOk([], { name: 'list', members: ['length'] }, Array.isArray)`, true],
    [`doesOk([], { name: 'map', members: ['keys', 'size'] })`, 'does map: it lacks size'],
    [`doesOk({}, Array.isArray)`, 'does isArray'],
    [`refOk({})`, true],
    [`refOk(async () => {}, 'function')`, true],
    [`refOk([], 'Map')`, 'Its kind is Array'],
    [`refOk(null)`, 'null is not a reference'],
    [`refIs(Map, Map)`, true],
    [`refIs({}, {})`, 'two references'],
    [`refIs(1, 1)`, '1 is not a reference'],
    [`refIsNot({}, {})`, true],
    [`refIsNot(Map, Map)`, 'the same reference'],
    [`importedOk(harness, 'ok', 'is')`, true],
    [`importedOk(harness, 'ok', 'nope')`, 'imported nope'],
    [`notImportedOk({}, 'toString')`, true],
    [`notImportedOk(harness, 'ok')`, 'did not import ok'],
    [`cmpOk(1, '<', 2)`, true],
    [`cmpOk('abc', '=~', /b/g)`, true],
    [`cmpOk(1, '===', '1')`, `1 === '1'`],
    [`cmpOk(1, '; process.exit() ;', 1)`, 'Unknown operator'],
    [`cmpOk(1, 'constructor', 1)`, 'Unknown operator'],
    [`cmpOk(1, 'in', 2)`, 'threw TypeError'],
    [`(operators.set('divides', (a, b) => b % a === 0), cmpOk(3, 'divides', 9))`, true],
    [`check(() => {})`, true],
    [`await check(async () => { throw new Error('why'); })`, 'why'],
    [`subtest('a', () => { throw new Error('why'); })`, ''],
  ];
  let outcomes;

  before(async () => {
    const lines = table.map(([source]) => `await observe(async () => ${source}),`);
    outcomes =
      await evaluate(`await (async (observe) => [\n${lines.join('\n')}\n])(async (tool) => {
      let returned;
      const events = await intercept(async () => { returned = await tool(); });
      return { returned, events };
    })`);
  });

  table.forEach(([source, expected], index) => {
    it(`${source} ${expected === true ? 'passes' : 'fails'}`, () => {
      const { returned, events } = outcomes[index];
      expect(returned).to.equal(expected === true);
      expect(events).to.have.length(1);
      expect(events[0].pass).to.equal(returned);
      expect(events[0].trace.file).to.match(/main\.js$/);
      expect(events[0].trace.line).to.equal(index + 2);
      if (!returned) expect(events[0].diagnostics.join('\n')).to.include(expected);
    });
  });
});

describe('harness: flow', () => {
  it('excuses only what is inside a todo, in each of its forms', async () => {
    const events = await evaluate(`await intercept(async () => {
      await todo('a', async () => { await null; fail(); });
      const block = todo('b'); fail(); block[Symbol.dispose]();
      try { todo('c', () => { throw 1; }); } catch {}
      fail();
    })`);
    expect(events.map(({ todo }) => todo)).to.eql(['a', 'b', undefined]);
  });

  it('intercepts a bail-out or skipAll without exiting', async () => {
    const events = await evaluate(`[
      intercept(() => { subtest('a', () => bailOut('b')); pass(); }),
      intercept(() => { skipAll('c'); pass(); })]`);
    expect(events).to.eql([
      [{ type: 'bail', reason: 'b' }],
      [{ type: 'plan', count: 0, skip: 'c' }],
    ]);
  });

  it('fails subtests that overlap', async () => {
    const { code, stderr } = await runScript(
      `await Promise.all(['a', 'b'].map((name) => subtest(name, async () => pass()))); await doneTesting();`,
    );
    expect(stderr).to.include('Subtests overlap');
    expect(code).not.to.equal(0);
  });
});

describe('harness: global state', () => {
  it('is made late, and an import alone prints and leaves nothing', async () => {
    const run = await runScript(`
      const look = () => console.log(initDone(), loadDone());
      onPostLoad(() => console.log('loaded')); look(); stack(); look(); context().release(); look();
      onPostLoad(() => console.log('at once'));`);
    expect(run).to.eql({
      code: 0,
      stdout: 'false false\ntrue false\nloaded\ntrue true\nat once\n',
      stderr: '',
      left: [],
    });
  });

  it('gives a tool’s inner assertions its caller’s line, under one context', async () => {
    const seen = await evaluate(`((seen) => {
      onContextInit(() => seen.push('init')); onContextRelease(() => seen.push('release'));
      function tool() { const ctx = context(); ok(1); is(1, 1); ctx.release(); }
      const events = intercept(() => tool());
      return [...seen, ...events.map(({ trace }) => trace.line)];
    })([])`);
    expect(seen).to.eql(['init', 'release', 4, 4]);
  });

  it('lets an exit callback change the exit code', async () => {
    const { code } = await runScript(
      `onExit((code, { failed }) => 40 + code + failed); fail(); plan(1);`,
    );
    expect(code).to.equal(42);
  });

  it('keeps the exit code of a test that passes and then crashes', async () => {
    expect(await runScript(`plan(1); pass(); process.exit(7);`)).to.include({ code: 7 });
  });
});
