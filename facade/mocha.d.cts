export * from '@ipcm/testkit/mocha';
