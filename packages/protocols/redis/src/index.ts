export { default } from './protocol.ts';
