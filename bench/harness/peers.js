import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const folder = new URL('..', import.meta.url);

function manifestAt(path) {
  const file = new URL(`${path}/package.json`, folder);
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined;
}

/** The exact version of each peer, by name. */
export const peerVersions = manifestAt('.').dependencies;

export function installPeers() {
  const isInstalled = ([name, version]) => manifestAt(`node_modules/${name}`)?.version === version;
  if (Object.entries(peerVersions).every(isInstalled)) return;
  console.error('Installing the peers of the benchmark.');
  // Standard output may be JSON.
  const stdio = ['ignore', process.stderr, process.stderr];
  execSync('npm ci --ignore-scripts --no-audit --no-fund', { cwd: folder, stdio });
}
