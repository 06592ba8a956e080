// Holds an address and takes its mail. Asked to go on, it reports how that went.
import { once } from 'node:events';
import { Peer } from './test-bus.js';

process.channel.ref();
const { module, place, address, keep } = JSON.parse(process.argv[2]);
const { default: protocol } = await import(module);
const peer = await Peer.join(protocol, place, address, keep);
const mail = (await peer.link.take?.(10)) ?? [];
process.send('joined');

await once(process, 'message');
const outcomes = await Promise.allSettled([
  peer.link.ack?.(
    mail.map(({ receipt }) => receipt),
    'stale bookmark',
  ),
  peer.link.take?.(10) ?? peer.link.catchUp(),
]);
const { code } = await peer.loss();
await peer.link.close(0);
process.send({ code, texts: peer.texts, outcomes: outcomes.map(({ status }) => status) });
