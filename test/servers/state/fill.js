// Fills a state store on a small disk, and prints what it can still do.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { onSmallDisk } from '../small-disk.js';
import { addLease, commitOf, stateOf } from './place.js';

const MAX_COMMITS = 5000;

const { protocol, disk, folder, rows } = JSON.parse(process.argv[2]);
const { route } = await onSmallDisk[protocol](disk, join(folder, 'disk'));
const { stateStore } = await import(`@ipcm/protocol-${protocol}`);
const store = await addLease(await stateStore.open({ route, service: 'full', options: {} }));

let sequence = 0;
let refusal;
while (!refusal && sequence < MAX_COMMITS) {
  const put = Array.from({ length: rows }, (_, index) =>
    stateOf(`${sequence * rows + index}`, `"${randomBytes(1500).toString('hex')}"`),
  );
  await store.commit(commitOf('first', ++sequence, put)).catch((error) => (refusal = error));
}
const commits = sequence - 1;
const stored = (await store.keys('', '', rows * MAX_COMMITS)).length;
const renewals = [];
for (let count = 0; count < 300; count++)
  renewals.push(await store.commit(commitOf('first', ++sequence)));
await store.commit(commitOf('first', ++sequence, [], { remove: [stateOf('0')] }));
const left = (await store.load(['0', '1'])).map(({ key }) => key);
const { code, message } = refusal ?? {};
console.log(
  JSON.stringify({ code, message, commits, stored, renews: renewals.every(Boolean), left }),
);
process.exit();
