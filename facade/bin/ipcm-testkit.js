#!/usr/bin/env node
await import(
  new URL('bin/ipcm-testkit.js', import.meta.resolve('@ipcm/testkit/package.json')).href
);
