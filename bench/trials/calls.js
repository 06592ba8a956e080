import { closeAll, loadOn, openMany } from './load.js';

/** Calls that the service echoes. */
export async function prepare({ open, services: count = 1, service, ...work }) {
  const services = await openMany(count, () => open({ service }));
  return { round: loadOn(services, work), close: () => closeAll(services) };
}
