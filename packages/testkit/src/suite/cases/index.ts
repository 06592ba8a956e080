export * from './link-addresses.ts';
export * from './link-deaths.ts';
export * from './link-frames.ts';
export * from './link-mail.ts';
export * from './link-store.ts';
