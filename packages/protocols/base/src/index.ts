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
export { Presence } from './presence.ts';
export { type ClaimHooks, PeerDirectory } from './directory/peer-directory.ts';
export { createStore, removeStore, type StoreFormat } from './directory/store.ts';
