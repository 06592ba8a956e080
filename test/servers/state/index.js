export { acrossProcesses, everyStore } from './every-store.js';
export { bearsFullDisk } from './full.js';
export { describeStateOnServer, lendsSettings, revokesPausedWriter } from './on-server.js';
export { addLease, commitOf, stateOf, useService } from './place.js';
