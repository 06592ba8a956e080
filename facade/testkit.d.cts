export * from '@ipcm/testkit';
