import { execFile } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'chai';
import ts from 'typescript';

const root = fileURLToPath(new URL('../..', import.meta.url));
const within = (folder) => readdirSync(join(root, folder)).map((name) => `${folder}/${name}`);
const pages = [
  'README.md',
  'CONTRIBUTING.md',
  'bench/README.md',
  ...within('docs'),
  ...['examples', ...within('packages'), ...within('packages/protocols')].map(
    (folder) => `${folder}/README.md`,
  ),
].filter((page) => page.endsWith('.md') && existsSync(join(root, page)));
const read = (page) => readFileSync(join(root, page), 'utf8');

const fenced = (text, languages) => [
  ...text.matchAll(new RegExp(`^\`\`\`(${languages})\n(.*?)^\`\`\``, 'gms')),
];

// The blocks of one page are one project, in which a first line such as `// main.ts` names a file.
// Each `text` block between a program and the next code is what one more run of that program prints.
const blocks = pages.flatMap((page) =>
  fenced(read(page), 'ts|js').map(({ 1: language, 2: code, index: from, input }, index, all) => {
    const name = /^\/\/ ([\w.-]+\.[jt]s)\n/.exec(code)?.[1] ?? `block-${index + 1}.${language}`;
    return {
      path: join(page.replace(/\W/g, '-'), name),
      code,
      isProgram: /^main|\.test\./.test(name) || code.includes('isMain('),
      outputs: fenced(input.slice(from, all[index + 1]?.index), 'text').map(([, , text]) => text),
    };
  }),
);

describe('the manual', () => {
  let folder;

  before(() => {
    folder = mkdtempSync(join(tmpdir(), 'docs-'));
    symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
    writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
    for (const { path, code } of blocks) {
      mkdirSync(join(folder, dirname(path)), { recursive: true });
      writeFileSync(join(folder, path), code);
    }
  });

  after(() => rmSync(folder, { recursive: true }));

  it('has code that compiles', () => {
    const settings = {
      strict: true,
      noImplicitAny: false,
      noEmit: true,
      checkJs: true,
      module: 'nodenext',
      target: 'esnext',
      types: ['node'],
      skipLibCheck: true,
      allowImportingTsExtensions: true,
    };
    const { options } = ts.convertCompilerOptionsFromJson(settings, root);
    const files = [
      ...blocks.map(({ path }) => join(folder, path)),
      ...['ambient', 'modules'].map((name) => join(root, `test/docs/${name}.d.ts`)),
    ];
    const host = ts.createCompilerHost(options);
    expect(blocks.length).to.be.above(20);
    expect(
      ts.formatDiagnostics(ts.getPreEmitDiagnostics(ts.createProgram(files, options, host)), host),
    ).to.equal('');
  });

  for (const { path, outputs } of blocks.filter(({ isProgram }) => isProgram)) {
    it(`has a program that runs: ${path}`, async () => {
      const options = {
        cwd: mkdtempSync(join(folder, 'run-')),
        env: { ...process.env, FORCE_COLOR: '0' },
        timeout: 50_000,
        killSignal: 'SIGKILL',
      };
      const args = ['--import=tsx', join(folder, path)];
      const run = async () => (await promisify(execFile)(process.execPath, args, options)).stdout;
      if (outputs.length === 0)
        expect(await run())
          .to.match(/\S/)
          .and.not.include('undefined');
      for (const output of outputs) expect(await run()).to.equal(output);
    });
  }

  it('shows the output of each program in the tutorial and the recipes', () => {
    const programs = blocks.filter(
      ({ path, isProgram }) => isProgram && /^docs-(tutorial|recipes)/.test(path),
    );
    expect(programs).to.have.length.above(9);
    expect(programs.filter(({ outputs }) => outputs.length === 0)).to.eql([]);
  });

  it('packs, in the tutorial, every package that the tutorial then needs', async () => {
    const [command] = /^npm pack (.*\\\n)*.*/m.exec(read('docs/tutorial.md'));
    const dryRun = ['-c', `${command} --dry-run --ignore-scripts --json`];
    const { stdout } = await promisify(execFile)('sh', dryRun, { cwd: root });
    const packed = JSON.parse(stdout).map(({ name }) => name);
    const needed = packed
      .flatMap((name) =>
        Object.keys(JSON.parse(read(`node_modules/${name}/package.json`)).dependencies ?? {}),
      )
      .filter((name) => name.startsWith('@ipcm/'));
    expect(packed).to.include.members(['@ipcm/runtime', '@ipcm/protocol-sqlite', ...needed]);
  });

  it('names only files that exist in the architecture', () => {
    const files = read('docs/architecture.md').match(/(?<=`)[\w/-]+\.ts(?=`)/g);
    expect(files.filter((file) => !existsSync(join(root, 'packages/runtime/src', file)))).to.eql(
      [],
    );
  });

  it('has no broken link', () => {
    const anchorsOf = (page) =>
      [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
    const broken = pages.flatMap((page) =>
      [...read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)]
        .filter(([, path, anchor]) => {
          const target = path ? join(dirname(page), path) : page;
          return !existsSync(join(root, target)) || (anchor && !anchorsOf(target).includes(anchor));
        })
        .map(([link]) => `${page}: ${link}`),
    );
    expect(broken).to.eql([]);
  });

  it('lists every error code', () => {
    const codes = read('packages/protocols/base/src/errors.ts').match(/(?<=\| ')[A-Z_]+(?=')/g);
    expect(codes).to.include('TIMEOUT');
    expect(codes.filter((code) => !read('docs/errors.md').includes(`| \`${code}\``))).to.eql([]);
  });
});
