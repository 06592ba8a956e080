import { spawnSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';

const checkout = fileURLToPath(new URL('../..', import.meta.url));
const program = [process.execPath, join(checkout, 'examples/dist/find-duplicates/main.js')];

function run([command, ...args], options) {
  return spawnSync(command, args, { encoding: 'utf8', timeout: 50_000, ...options });
}

const sorted = (groups) => groups.map((group) => group.toSorted()).sort();

describe('examples/find-duplicates', () => {
  let folder;
  beforeEach(() => (folder = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'duplicates-')))));
  afterEach(() => fs.rmSync(folder, { recursive: true }));

  function write(name, content) {
    const path = join(folder, name);
    fs.mkdirSync(dirname(path), { recursive: true });
    fs.writeFileSync(path, content);
    return path;
  }

  it('agrees with SHA-256, in JSON that is whole through a pipe, from where npm start was typed', () => {
    const large = randomBytes(3 * 2 ** 20);
    const paths = [
      write('data/large', large),
      write('data/a/b/large', large),
      write('data/other-end', Buffer.concat([large.subarray(0, -1), Buffer.of(~large.at(-1))])),
    ];
    for (let index = 0; index < 500; index++)
      paths.push(write(`data/${index % 7}/${'n'.repeat(200)}${index}`, `text ${index % 260}`));
    write('data/empty', '');
    write('data/empty-too', '');
    fs.symlinkSync('large', join(folder, 'data/link'));
    fs.symlinkSync('.', join(folder, 'data/loop'));
    const byHash = {};
    for (const path of paths)
      (byHash[createHash('sha256').update(fs.readFileSync(path)).digest('hex')] ??= []).push(path);

    const npmStart = ['npm', '--prefix', checkout, 'start', '--silent', '--', 'data', '--json'];
    const { stdout, stderr, status } = run(npmStart, { cwd: folder });

    expect({ stderr, status }).to.deep.equal({ stderr: '', status: 0 });
    expect(stdout.length).to.be.above(2 ** 16);
    expect(sorted(JSON.parse(stdout))).to.deep.equal(
      sorted(Object.values(byHash).filter((group) => group.length > 1)),
    );
  });

  it('reports on node_modules by default, and spells out what a terminal would obey', () => {
    write('node_modules/a\nb', 'x'.repeat(2048));
    write('node_modules/c\x1b[2J', 'x'.repeat(2048));
    expect(run(program, { cwd: folder }).stdout.split('\n')).to.deep.equal([
      `1 group of identical files in ${folder}/node_modules. The copies take 2 KiB.`,
      '',
      '2 × 2 KiB',
      '  a\\u000ab',
      '  c\\u001b[2J',
      '',
    ]);
  });

  it('keeps odd names, and warns and goes on past what it cannot read', function () {
    if (process.platform !== 'linux') this.skip();
    const odd = ['é\n"$(x)"', '\x9b\u202e', '__proto__'].map((name) => write(name, 'same'));
    for (const byte of [0xfe, 0xff])
      fs.writeFileSync(Buffer.concat([Buffer.from(`${folder}/`), Buffer.of(byte)]), 'same');
    fs.chmodSync(write('secret', 'same'), 0);
    fs.mkdirSync(join(folder, 'locked'), 0);
    // Root reads everything, until it gives up the right to.
    const humbly =
      process.getuid() === 0 ? ['setpriv', '--bounding-set=-dac_override,-dac_read_search'] : [];

    const { stdout, stderr, status } = run([...humbly, ...program, folder, '--json']);
    fs.chmodSync(join(folder, 'locked'), 0o700);

    expect(stderr.trimEnd().split('\n')).to.deep.equal([
      `Skipped ${folder}/locked: cannot read it (EACCES).`,
      `Skipped ${folder}/secret: cannot read it (EACCES).`,
    ]);
    expect(sorted(JSON.parse(stdout))).to.deep.equal(
      sorted([[...odd, `${folder}/\udcfe`, `${folder}/\udcff`]]),
    );
    expect(status).to.equal(0);
  });

  it('refuses a missing folder, or a file, in one line', () => {
    expect(run([...program, join(folder, 'gone'), '--json'])).to.include({
      stdout: '',
      stderr: `Cannot scan ${folder}/gone: there is no such folder.\n`,
      status: 1,
    });
    expect(run([...program, write('file', 'x')]).stderr).to.contain('it is not a folder');
  });
});
