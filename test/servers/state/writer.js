// Commits a state at a time, and ends without closing the store.
import { commitOf, stateOf } from './place.js';

const { module, place, lease, commits } = JSON.parse(process.argv[2]);
const store = await (await import(module)).stateStore.open(place);
await store.createLease(lease);
for (let sequence = 1; sequence <= commits; sequence++)
  await store.commit(commitOf(lease, sequence, [stateOf(`${lease} ${sequence}`)]));
