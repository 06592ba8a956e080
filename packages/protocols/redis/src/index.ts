export { default } from './protocol.ts';
export { stateStore } from './state/store.ts';
