#!/usr/bin/env node
await import(new URL('bin/ipcm.js', import.meta.resolve('@ipcm/runtime/package.json')).href);
