export { noSuchBus } from './format.ts';
export { storeOperations } from './operations.ts';
export {
  badOption,
  handedIn,
  handedInClosed,
  serverSettings,
  type ServerSettings,
  STORED_FRAME_BYTES,
  storeName,
} from './settings.ts';
export type {
  Driver,
  Entry,
  Mailboxes,
  Selection,
  Signals,
  Store,
  StoredFrame,
  Tenancy,
} from './store.ts';
export { backoff } from './timing.ts';
export { connectState } from '../state/connection.ts';
export { compareRows } from '../state/order.ts';
export type { StateDriver, StateSession } from '../state/driver.ts';
