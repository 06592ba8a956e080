import { closeAll, loadOn, openMany } from './load.js';

/** One call at a time, each to the next of many services. */
export async function prepare({ open, services: count }) {
  const services = await openMany(count, open);
  let turn = 0;
  const echo = (value) => services[turn++ % count].echo(value);
  const lane = services.map(({ pid }) => ({ pid, echo }));
  return { round: loadOn(lane, {}), close: () => closeAll(services) };
}
