export type {
  Capabilities,
  Claim,
  Inbox,
  Link,
  Mail,
  PeerEntry,
  Place,
  Protocol,
} from './contract.ts';
export {
  type ErrorCode,
  hasCode,
  IpcmError,
  nameTaken,
  newerFormat,
  noSuchPeer,
} from './errors.ts';
export { FrameReader, prefixed } from './frame-reader.ts';
export { checkSwitches } from './options.ts';
export { Presence } from './presence.ts';
export { DirectoryLink } from './directory/directory-link.ts';
export { type ClaimHooks, type Holder, PeerDirectory } from './directory/peer-directory.ts';
export { createStore, openStore, removeStore, type StoreFormat } from './directory/store.ts';
export { Vigil, type VigilHooks } from './vigil.ts';
export type {
  RowId,
  RowKind,
  RowQuery,
  StateCommit,
  StateConnection,
  StatePlace,
  StateRow,
  StateStore,
} from './state/contract.ts';
export { memoryStateStore } from './state/memory.ts';
