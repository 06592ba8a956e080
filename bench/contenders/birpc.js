import { createBirpc } from 'birpc';
import { launch } from './launch.js';

export function open(settings) {
  const { port, post, pid, close } = launch('birpc', settings);
  const on = (listener) => port.on('message', listener);
  // A negative timeout saves it a timer for each call.
  const { echo } = createBirpc({}, { post, on, timeout: -1 });
  return { pid, close, echo };
}
