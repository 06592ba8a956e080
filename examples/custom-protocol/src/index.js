import { existsSync, watch } from 'node:fs';
import { createStore, nameTaken, noSuchPeer, openStore } from '@ipcm/protocol-base';
import { Presence, removeStore } from '@ipcm/protocol-base';
import { busFile } from './bus-file.js';

const format = { protocol: 'json-file', version: 1 };
const startingWith = (prefix, map) => [...map].filter(([key]) => key.startsWith(prefix));

/** @type {import('@ipcm/protocol-base').Protocol['connect']} */
async function connect(place, { address, holder, record }, inbox) {
  const root = openStore(place, format);
  const presence = new Presence(root);
  const file = busFile(root, holder, presence);
  const isLive = async (peer) => peer !== undefined && (await presence.isAlive(peer.holder));
  let watcher, due, known;
  const warn = (error) => watcher && inbox.warn(error);

  async function catchUp() {
    if (!file.read().peers.get(address)?.mail.length) return;
    await file.change('taken', ({ peers }) => {
      for (const text of peers.get(address)?.mail.splice(0) ?? [])
        inbox.frame(Buffer.from(text, 'base64'));
    });
  }

  // A peer's socket closes however the peer ends, but it is gone only once a new one is refused.
  async function follow(address, holder) {
    const socket = await presence.dial(holder);
    socket?.once('close', () => follow(address, holder).catch(warn)).resume();
    if (watcher) inbox.peersChanged(address);
  }

  // One reading serves a burst of events. It waits for our own changes, because an event comes just
  // as the lock is freed, and whoever is reading then misses every chance to take it.
  const onChange = () => (due ??= file.inTurn(() => setImmediate(readAgain)));
  const readAgain = () => watcher && refresh().catch(warn);
  async function refresh() {
    due = undefined;
    const peers = [...file.read().peers];
    const newcomers = peers.filter(([, peer]) => !known?.has(peer.holder));
    known = new Set(peers.map(([, peer]) => peer.holder));
    await Promise.all([catchUp(), ...newcomers.map(([name, peer]) => follow(name, peer.holder))]);
  }

  try {
    await presence.announce(holder);
    await file.change('joined', async ({ peers }) => {
      if (await isLive(peers.get(address))) throw nameTaken(address);
      peers.set(address, { holder, record, mail: [] });
    });
    const topics = ['joined', `to-${address}`];
    watcher = watch(root, { persistent: false }, (_, name) => topics.includes(name) && onChange());
    await refresh();
  } catch (error) {
    presence.close();
    throw error;
  }

  return {
    catchUp,
    send: (to, frame) =>
      file.change(`to-${to}`, async ({ peers }) => {
        if (!(await isLive(peers.get(to)))) throw noSuchPeer(to);
        peers.get(to).mail.push(Buffer.from(frame).toString('base64'));
      }),
    async peers(prefix) {
      const live = [];
      for (const [address, peer] of startingWith(prefix, file.read().peers)) {
        if (await isLive(peer)) live.push({ address, record: peer.record, active: true });
      }
      return live;
    },
    setNote: (key, text) =>
      file.change('noted', ({ notes }) =>
        text === undefined ? notes.delete(key) : notes.set(key, text),
      ),
    notes: async (prefix) => new Map(startingWith(prefix, file.read().notes)),
    async close() {
      if (!watcher) return;
      watcher.close();
      watcher = undefined;
      try {
        if (existsSync(root)) await file.change('left', ({ peers }) => peers.delete(address));
      } finally {
        presence.close();
      }
    },
  };
}

/** @type {import('@ipcm/protocol-base').Protocol} */
export default {
  name: 'json-file',
  module: import.meta.url,
  capabilities: { scope: 'host', suspend: false, durable: false, maxFrameBytes: 128 * 1024 },
  spawn: async (place) => createStore(place, format),
  unspawn: async (place) => removeStore(place, format),
  connect,
};
