import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '@ipcm/protocol-base';

/** The whole bus in one JSON file. Anyone may read it, and a change needs the lock. */
export function busFile(root, holder, presence) {
  const [path, lock, draft] = ['bus.json', 'lock', `${holder}.new`].map((name) => join(root, name));
  let queue = Promise.resolve();

  function read() {
    const { peers, notes } = fs.existsSync(path) ? JSON.parse(fs.readFileSync(path, 'utf8')) : {};
    return { peers: new Map(peers), notes: new Map(notes) };
  }

  // The lock is a folder that holds its owner's name. A rename replaces only an empty folder, and
  // whoever frees the lock of a dead owner names that owner, so cannot free a successor's.
  async function acquire() {
    fs.mkdirSync(draft);
    fs.mkdirSync(join(draft, holder));
    for (let tries = 1; ; tries++) {
      // Also before the first try, or a busy sender would never let the others in.
      await sleep(1);
      try {
        return fs.renameSync(draft, lock);
      } catch (error) {
        if (!hasCode(error, 'ENOTEMPTY', 'EEXIST')) throw error;
      }
      const [owner] = tries % 20 === 0 ? fs.readdirSync(lock) : [];
      if (!owner || (await presence.isAlive(owner))) continue;
      fs.rmSync(join(lock, owner), { recursive: true, force: true });
    }
  }

  // The new text is renamed from a file called `topic`, so watchers see whom the change concerns.
  async function apply(topic, edit) {
    await acquire();
    try {
      const bus = read();
      await edit(bus);
      const text = JSON.stringify({ peers: [...bus.peers], notes: [...bus.notes] });
      fs.writeFileSync(join(root, topic), text);
      fs.renameSync(join(root, topic), path);
    } finally {
      fs.rmdirSync(join(lock, holder));
    }
  }

  const inTurn = (work) => (queue = queue.catch(() => {}).then(work));
  return { read, inTurn, change: (topic, edit) => inTurn(() => apply(topic, edit)) };
}
