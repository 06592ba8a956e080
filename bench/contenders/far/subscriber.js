// Reads events from a service, or with none given from its parent, and reports after each `count`.
import { payloads } from '../../payloads.js';

const [count, info, name] = process.argv.slice(2);
const { matches } = payloads.small();
let [read, ok] = [0, true];

function take(value) {
  ok &&= matches(value, read);
  read = (read + 1) % count;
  if (read === 0) process.send(ok);
}

process.on('disconnect', () => process.exit());
if (info) {
  const { attach } = await import('@ipcm/runtime');
  const events = await (await attach(info, name)).subscribe('item');
  process.send('ready');
  for await (const value of events) take(value);
} else process.on('message', take).send('ready');
