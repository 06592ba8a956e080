import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import {
  checkout,
  expectCommandsToRun,
  expectPass,
  expectServicesToRun,
  expectTypesToHold,
  installedFiles,
  manifestOf,
  NATIVE_OR_DRIVER,
  newProject,
  npmInstall,
  run,
  tool,
} from './project.js';

const RUNTIME = ['runtime', 'protocol-base', 'protocol-unix-socket'].map((name) => `@ipcm/${name}`);
const WITH_TESTKIT = [...RUNTIME, '@ipcm/testkit', '@ipcm/protocol-memory'];

describe('installing from tarballs', () => {
  let scratch, packed;
  const tarballOf = (name) => join(scratch, packed.find((pack) => pack.name === name).filename);

  async function pack(folder, ...flags) {
    return JSON.parse(
      await run(folder, 'npm', 'pack', '--json', '--pack-destination', scratch, ...flags),
    );
  }

  before(async () => {
    scratch = fs.mkdtempSync(join(tmpdir(), 'install-'));
    packed = await pack(
      checkout,
      '-w',
      'packages/runtime',
      '-w',
      'packages/testkit',
      '-w',
      'packages/opentelemetry',
      '-w',
      'packages/protocols',
    );
  });
  after(() => fs.rmSync(scratch, { recursive: true }));

  it('packs a licence and a README with each package, and no test or example', () => {
    expect(packed).to.have.length(3 + fs.readdirSync(join(checkout, 'packages/protocols')).length);
    for (const { name, files } of packed) {
      const paths = files.map(({ path }) => path);
      expect(paths, name).to.include.members(['LICENSE', 'README.md']);
      expect(
        paths.filter((path) => /(^|\/)(test|examples)\/|tsbuildinfo/.test(path)),
        name,
      ).to.deep.equal([]);
    }
  });

  for (const kind of ['esm', 'commonjs']) {
    it(`runs in a ${kind} project, with no native build, driver or test library`, async () => {
      const folder = newProject(scratch, kind);
      await npmInstall(folder, ...RUNTIME.map(tarballOf));
      const unwanted = installedFiles(folder).filter(
        (path) =>
          NATIVE_OR_DRIVER.test(path) || /(^|\/)(mocha|chai|sinon)\/package\.json$/.test(path),
      );
      expect(unwanted).to.deep.equal([]);
      await expectServicesToRun(folder);
      await npmInstall(folder, ...WITH_TESTKIT.map(tarballOf));
      await expectCommandsToRun(folder);
    });
  }

  it("compiles with skipLibCheck off, and runs, in pnpm's strict layout", async () => {
    const folder = newProject(scratch, 'typescript');
    // Nothing need be published for this, so our packages must find each other as tarballs too.
    const overrides = Object.fromEntries(
      WITH_TESTKIT.map((name) => [name, `file:${tarballOf(name)}`]),
    );
    const dependencies = {
      '@ipcm/runtime': overrides['@ipcm/runtime'],
      '@ipcm/testkit': overrides['@ipcm/testkit'],
      '@types/node': manifestOf(checkout).devDependencies['@types/node'],
    };
    const manifest = { ...manifestOf(folder), dependencies, pnpm: { overrides } };
    fs.writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest));
    const [store, cache] = ['store', 'cache'].map(
      (name) => `--config.${name}-dir=${join(scratch, name)}`,
    );
    await run(folder, tool('pnpm'), 'install', '--config.hoist=false', store, cache);
    await expectTypesToHold(folder);
    await expectCommandsToRun(folder);
  });

  it('lets the author of a protocol test, pack and install it', async () => {
    const source = join(scratch, 'protocol');
    const filter = (path) => !path.endsWith('node_modules');
    fs.cpSync(join(checkout, 'examples/custom-protocol'), source, { recursive: true, filter });
    await npmInstall(source, '--no-save', ...WITH_TESTKIT.map(tarballOf));
    expectPass(await run(source, 'npm', 'test', '--', '--only', 'generic'));
    const [{ name, filename }] = await pack(source);

    const folder = newProject(scratch, 'esm');
    await npmInstall(folder, join(scratch, filename), ...WITH_TESTKIT.map(tarballOf));
    expect(await run(folder, 'node_modules/.bin/ipcm', 'protocols', name)).to.match(/ yes +host /);
    expectPass(await run(folder, 'node_modules/.bin/ipcm-testkit', name));
  });
});
