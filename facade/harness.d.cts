export * from '@ipcm/testkit/harness';
