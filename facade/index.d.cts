export * from '@ipcm/runtime';
