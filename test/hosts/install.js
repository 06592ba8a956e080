// Installs the tools, and the packages from their tarballs, once for all of these tests.
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { checkout, npmInstall, run } from '../install/project.js';
import { installedNode } from '../nodes.js';

const PACKAGES = ['base', 'unix-socket', 'memory', 'atomic-pipe', 'message-files']
  .map((name) => `protocols/${name}`)
  .concat('runtime', 'testkit');

async function installTools() {
  const tools = join(checkout, 'test/hosts/tools');
  const lock = fs.readFileSync(join(tools, 'package-lock.json'), 'utf8');
  const installed = join(tools, 'node_modules/.installed');
  if (fs.existsSync(installed) && fs.readFileSync(installed, 'utf8') === lock) return;
  // No script runs, so no tool reports its installation.
  await run(tools, 'npm', 'ci', '--ignore-scripts', '--no-bin-links', '--no-audit', '--no-fund');
  fs.writeFileSync(installed, lock);
}

async function installPackages(folder) {
  const workspaces = PACKAGES.flatMap((name) => ['-w', `packages/${name}`]);
  const packed = await run(
    checkout,
    'npm',
    'pack',
    '--json',
    '--pack-destination',
    folder,
    ...workspaces,
  );
  fs.writeFileSync(join(folder, 'package.json'), '{}');
  await npmInstall(folder, ...JSON.parse(packed).map(({ filename }) => join(folder, filename)));
}

export async function mochaGlobalSetup() {
  const scratch = (process.env.IPCM_HOSTS = fs.mkdtempSync(join(tmpdir(), 'hosts-')));
  fs.mkdirSync(join(scratch, 'installed'));
  await Promise.all([installTools(), installPackages(join(scratch, 'installed'))]);
  // Here, since the tests run side by side.
  for (const major of [22, 24, 26]) installedNode(major);
  installedNode(20, 'windows');
}

export function mochaGlobalTeardown() {
  fs.rmSync(process.env.IPCM_HOSTS, { recursive: true, force: true, maxRetries: 5 });
}
