import { start } from '@ipcm/runtime';
import { missingFrom } from './checks/entities.js';
import { KEYS, Ledger } from './ledger.js';
import { waitUntil } from './waiting.js';

/** Records what the keys of an entity hold, once all that is on its way to them has arrived. */
export async function audit({ bus, journal }, handle, history) {
  let found;
  await waitUntil(async () => {
    const read = async (key) => [key, await handle.get(key).call.entries()];
    const lists = await Promise.all(KEYS.map(read)).then(Object.fromEntries, () => {});
    if (!lists) return false;
    found = { to: handle.name, lists, deadLetters: JSON.stringify(await bus.deadLetters()) };
    return missingFrom(history, { ...found, at: Infinity }).length === 0;
  });
  journal.write('audit', found ?? { to: handle.name, lists: {}, deadLetters: '' });
}

/** Audits what the system has left in the store, by way of a host that has had no part in it. */
export async function auditStore(app, { name }, history) {
  const { store } = app.plan;
  const handle = await start(Ledger, { name, store, bus: app.bus, runIn: 'inline' });
  await audit(app, handle, history);
  await handle.stop();
}
