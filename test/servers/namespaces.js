import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { findProgram } from './programs.js';

const UNSHARE = ['--net', '--pid', '--mount', '--fork', '--mount-proc', '--kill-child'];

/** Whether this process may make namespaces and join them by a virtual cable. */
export function canIsolate() {
  const ip = findProgram('ip');
  const cable = ['link', 'add', 'near', 'type', 'veth', 'peer', 'name', 'far'];
  return Boolean(ip) && spawnSync('unshare', [...UNSHARE, ip, ...cable]).status === 0;
}

/**
 * Runs a command as if on another host: in its own network, PID and mount namespaces. It can reach
 * this host at `gateway` and nothing else. The cable goes when the command ends.
 */
export async function spawnIsolated(command) {
  const ip = findProgram('ip');
  // 198.18.0.0/15 is set aside for tests.
  const subnet = `198.18.${randomInt(256)}`;
  const first = 4 * randomInt(64);
  const [gateway, guest] = [1, 2].map((offset) => `${subnet}.${first + offset}`);
  const inside = `set -e; echo; read plugged
    "$0" address add ${guest}/30 dev cable; "$0" link set cable up; exec "$@"`;
  const child = spawn('unshare', [...UNSHARE, 'sh', '-c', inside, ip, ...command], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  await once(child.stdout, 'data');

  const cable = `ipcm${child.pid}`;
  const configure = (words) => execFileSync(ip, words.split(' '));
  try {
    configure(`link add ${cable} type veth peer name cable netns ${child.pid}`);
    configure(`address add ${gateway}/30 dev ${cable}`);
    configure(`link set ${cable} up`);
  } catch (error) {
    child.kill('SIGKILL');
    throw error;
  }
  child.stdin.write('\n');
  return { child, gateway, unplug: () => configure(`link set ${cable} down`) };
}
