import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { Parser } from 'tap-parser';
import { runScript } from '../scripts.js';

const hasProve = !spawnSync('prove', ['--version']).error;

function parse(tap) {
  const events = Parser.parse(tap);
  const of = (type) => events.filter(([name]) => name === type).map(([, value]) => value);
  return { ...of('complete')[0], results: of('assert'), children: of('child'), extra: of('extra') };
}

// `prove` gets the text alone, so that it cannot go by the exit code.
function prove(tap) {
  const directory = mkdtempSync(join(tmpdir(), 'testkit-'));
  try {
    writeFileSync(join(directory, 'run.tap'), tap);
    return spawnSync('prove', ['--norc', '--exec', 'cat', 'run.tap'], {
      cwd: directory,
      encoding: 'utf8',
    });
  } finally {
    rmSync(directory, { recursive: true });
  }
}

describe('harness: TAP', () => {
  const runs = {
    passing: [`plan(2); ok(1, 'a'); pass();`, 0, { count: 2, pass: 2 }],
    'planned last': [`pass(); plan(1);`, 0, { count: 1 }],
    failing: [`pass(); fail('b'); await doneTesting();`, 1, { count: 2, fail: 1 }],
    todo: [`todo('later', () => fail()); pass(); await doneTesting();`, 0, { count: 2, todo: 1 }],
    skipped: [`skip('no disk', 2); await doneTesting();`, 0, { count: 2, skip: 2 }],
    'wholly skipped': [`skipAll('no disk'); fail();`, 0, { count: 0 }],
    nested: [
      `await subtest('a', async () => { subtest('b', () => pass()); subtest('c', () => skipAll('no')); });
       await doneTesting();`,
      0,
      { count: 1 },
    ],
    'nested and failing': [
      `subtest('a', () => subtest('b', () => fail())); plan(1);`,
      1,
      { fail: 1 },
    ],
    'nested, failing and excused': [
      `todo('x', () => subtest('a', () => fail())); plan(1);`,
      0,
      { todo: 1 },
    ],
    'nested and wrongly planned': [
      `subtest('a', () => { plan(2); pass(); }); plan(1);`,
      1,
      { fail: 1 },
    ],
    'nested and cut short': [
      `plan(1); subtest('a', () => { pass(); process.exit(0); });`,
      1,
      { fail: 1 },
    ],
    'short of its plan': [`plan(2); pass();`, 1, {}],
    'beyond its plan': [`plan(1); pass(); pass();`, 1, {}],
    'planned in the middle': [`pass(); plan(2); pass();`, 1, {}],
    'planned twice': [`plan(1); plan(1);`, 1, {}],
    'without a plan': [`pass();`, 1, {}],
    'without an assertion': [`await doneTesting();`, 1, {}],
    'skipped too late': [`pass(); skipAll('no');`, 1, {}],
    'asserting after its end': [`pass(); await doneTesting(); pass();`, 255, {}],
    'bailed out': [
      `pass(); subtest('a', () => bailOut('no disk')); pass();`,
      255,
      { bailout: 'no disk', count: 1 },
    ],
  };

  for (const [name, [source, code, counts]] of Object.entries(runs)) {
    it(`agrees with tap-parser${hasProve ? ' and prove' : ''} on a run that is ${name}`, async () => {
      const run = await runScript(source);
      expect(run).to.deep.include({ code, left: [] });
      expect(parse(run.stdout), run.stdout).to.include({ ok: code === 0, ...counts });
      if (hasProve) expect(prove(run.stdout).status === 0, run.stdout).to.equal(code === 0);
    });
  }

  it('lets no name, reason or comment forge or hide a result', async () => {
    const piece = fc.constantFrom(
      ...[
        '\n',
        '\r',
        '\u2028',
        '\\',
        '#',
        ' ',
        '    ',
        '{',
        '}',
        '---',
        '\x1b[2K',
        '# TODO',
        '# SKIP',
      ],
      ...['not ok 1', 'ok', '1..1', 'Bail out!', 'Subtest: x', 'pragma +strict', '# time=1ms'],
    );
    const texts = fc.sample(
      fc.array(piece, { maxLength: 4 }).map((pieces) => pieces.join('')),
      { seed: 4, numRuns: 400 },
    );
    const { stdout } = await runScript(`
      for (const text of ${JSON.stringify(texts)}) {
        note(text); fail(text); pass(text); subtest(text, () => pass(text));
        todo(text, () => fail(text, text)); skip(text);
      }
      await doneTesting();`);

    const { results, extra, children, bailout } = parse(stdout);
    const kindOf = ({ ok, todo, skip }) => (todo && 'todo') || (skip && 'skip') || ok;
    expect(results.map(kindOf)).to.eql(texts.flatMap(() => [false, true, true, 'todo', 'skip']));
    expect({ extra, bailout, subtests: children.length }).to.eql({
      extra: [],
      bailout: false,
      subtests: 400,
    });
    expect(stdout).not.to.include('\x1b');
    if (hasProve)
      expect(prove(stdout).stdout)
        .to.include('Tests: 2000 Failed: 400')
        .and.not.include('Parse errors');
  });

  it('prints notes to stdout, and diagnostics and the failing line to stderr', async () => {
    const { stdout, stderr } = await runScript(
      `note('a', 1); diag('b\\nc');\nok(0, 'd', { e: 1 }); plan(1);`,
    );
    expect(stdout).to.equal('TAP version 13\n# a 1\nnot ok 1 - d\n1..1\n');
    expect(stderr).to.match(/^# b\n# c\n# Failed: d\n# {3}at .*main\.js:2\n# {3}{ e: 1 }\n$/);
  });

  it('prints in the encoding that is set, and makes no line break of what does not fit', async () => {
    const source = `setEncoding('latin1'); pass('é\u010a'); plan(1);`;
    const { stdout } = await runScript(source, {}, { encoding: 'latin1' });
    expect(stdout).to.include('ok 1 - é?\n');
  });
});

describe('harness: formatters', () => {
  const custom = `{ name: 'mine', write: (event, output) => output.stdout('mine ' + event.type) }`;
  const choosing = (name) => ({ env: { IPCM_FORMATTER: name } });

  it('has one for a terminal', async () => {
    const source = `subtest('a', () => { pass('b'); fail('c\\x1b', 'why'); }); skip('d'); plan(2);`;
    const { stdout } = await runScript(source, {}, choosing('terminal'));
    expect(stdout.replace(/ +at .*\n/g, '')).to.equal(
      '✘ a\n  ✔ b\n  ✘ c\\u001b\n    why\n- result 2 (skipped: d)\n\nFailed: 1 of 2\n',
    );
  });

  it('loads the module that IPCM_FORMATTER names', async () => {
    const files = { 'mine.js': `export default ${custom};` };
    const { stdout } = await runScript('pass(); plan(1);', files, choosing('./mine.js'));
    expect(stdout).to.equal('mine assertion\nmine plan\n');
  });

  it('lists an added one, and finds it by its short name', async () => {
    const source = `addFormatter(${custom}); console.error(formatters().map((f) => f.name).join()); skipAll('');`;
    expect(await runScript(source, {}, choosing('mine'))).to.include({
      stdout: 'mine plan\n',
      stderr: 'mine,terminal,tap\n',
    });
  });

  it('prefers one set in code, which can be set once', async () => {
    const source = `setFormatter(${custom}); plan(1); pass(); setFormatter('tap');`;
    const { stdout, stderr } = await runScript(source, {}, choosing('terminal'));
    expect(stdout).to.equal('mine plan\nmine assertion\n');
    expect(stderr).to.include('The formatter is mine already');
  });

  it('warns of one that is added too late', async () => {
    expect((await runScript(`plan(1); pass(); addFormatter(${custom});`)).stderr).to.include(
      'added too late',
    );
  });

  it('says what to choose when the name is unknown', async () => {
    const { code, stderr, left } = await runScript('pass(); plan(1);', {}, choosing('tpa'));
    expect(stderr).to.include('Cannot load the formatter tpa. Name one of terminal, tap');
    expect(code).not.to.equal(0);
    expect(left).to.eql([]);
  });
});
