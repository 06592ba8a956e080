import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import {
  checkout,
  expectCommandsToRun,
  expectServicesToRun,
  expectTypesToHold,
  installedFiles,
  manifestOf,
  NATIVE_OR_DRIVER,
  newProject,
  npmInstall,
  run,
} from './project.js';

// npm clones the last commit, so what is not committed is not tested here.
describe('installing from a git URL', () => {
  let scratch, folder;

  /** Each kind of project goes below the one install, which takes minutes. */
  function projectOnIpcm(kind) {
    const project = newProject(folder, kind);
    const main = join(project, kind === 'typescript' ? 'main.ts' : 'main.js');
    const source = fs.readFileSync(main, 'utf8');
    fs.writeFileSync(
      main,
      source.replaceAll('@ipcm/runtime', 'ipcm').replaceAll('@ipcm/', 'ipcm/'),
    );
    return project;
  }

  before(async () => {
    scratch = fs.mkdtempSync(join(tmpdir(), 'install-'));
    folder = newProject(scratch, 'esm');
    const types = `@types/node@${manifestOf(checkout).devDependencies['@types/node']}`;
    await npmInstall(folder, `git+${pathToFileURL(checkout)}`, types);
  });
  after(() => fs.rmSync(scratch, { recursive: true }));

  it('brings one copy of the runtime, and no native build, driver or test runner', () => {
    const files = installedFiles(folder);
    expect(files.filter((path) => path.endsWith('runtime/package.json'))).to.have.length(1);
    const unwanted = files.filter(
      (path) => NATIVE_OR_DRIVER.test(path) || path.endsWith('/mocha/package.json'),
    );
    expect(unwanted).to.deep.equal([]);
  });

  // npm bundles a dependency that lies in a workspace's own node_modules where nothing finds it. The
  // cure is to name it in the root's devDependencies, as commander is, which moves it to the top.
  it('bundles each dependency where it is found', () => {
    expect(fs.readdirSync(join(folder, 'node_modules/ipcm'))).not.to.include('packages');
  });

  it('runs in an esm project', () => expectServicesToRun(projectOnIpcm('esm')));
  it('runs in a commonjs project', () => expectServicesToRun(projectOnIpcm('commonjs')));
  it('compiles with skipLibCheck off', () => expectTypesToHold(projectOnIpcm('typescript')));
  it('has both commands', () => expectCommandsToRun(folder));

  it('has the protocols that need no driver', async () => {
    const names = ['unix-socket', 'memory', 'atomic-pipe', 'message-files', 'shared-memory'];
    const verdicts = JSON.parse(await run(folder, 'node_modules/.bin/ipcm', 'protocols', '--json'));
    expect(verdicts.filter(({ ok }) => ok).map(({ name }) => name)).to.deep.equal(names);
  });
});
