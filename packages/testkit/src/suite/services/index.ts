export { Echo, Outer, Recorder, Throwing } from './answering.ts';
export { Ledger, Sender } from './sending.ts';
export { BusOwner, Hooked, WorkerOwner } from './hosting.ts';

// Lets a case check that the caller of `start({ module, export })` never loaded this module.
Object.assign(globalThis, { [Symbol.for('ipcm.testkit.services')]: true });
