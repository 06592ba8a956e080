import { availableParallelism, cpus, totalmem, type } from 'node:os';
import { peerVersions } from '../harness/peers.js';

/** What a reader needs to repeat the run. */
export function describeRun(args) {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  const hardware = `${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${memory}`;
  const system = `${type()} ${process.arch}`;
  return {
    command: ['npm run bench', ...(args.length > 0 ? ['--', ...args] : [])].join(' '),
    node: process.version,
    hardware,
    system,
    peers: peerVersions,
    summary: `Node ${process.version} on ${system}, ${hardware}`,
  };
}
