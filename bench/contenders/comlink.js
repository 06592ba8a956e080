import { wrap } from 'comlink';
import nodeEndpoint from 'comlink/dist/umd/node-adapter.js';
import { launch } from './launch.js';

export function open() {
  const { port, pid, close } = launch('comlink', { runIn: 'thread' });
  // Each reading of a property makes a proxy, so it is read once.
  const { echo } = wrap(nodeEndpoint(port));
  return { pid, close, echo: (value) => echo(value) };
}
