import { on, once } from 'node:events';
import { payloads } from '../payloads.js';
import { launch } from './launch.js';
import { pendingCalls } from './pending.js';

function openEcho(settings) {
  const { service, runIn, echo = `${runIn}-echo` } = settings;
  const { port, post, pid, close } = launch(service === 'Relay' ? 'process-relay' : echo, settings);
  const { call, settle } = pendingCalls(post);
  port.on('message', settle);
  return { pid, close, echo: call };
}

function openSink(settings) {
  const { port, post, pid, close } = launch('bare-sink', settings);
  return {
    pid,
    close,
    cast: post,
    emit(count, children) {
      const { make } = payloads.small();
      for (let id = 0; id < count; id++) {
        const value = make(id);
        for (const child of children) child.send(value);
      }
    },
    async tally() {
      post({ ask: 'tally' });
      return (await once(port, 'message'))[0];
    },
    stream(payload, count) {
      const messages = on(port, 'message');
      post({ ask: 'items', payload, count });
      // An async generator would add several promises to each item.
      const unwrap = ({ value: [item] }) => (item === 'end' ? messages.return() : { value: item });
      return { [Symbol.asyncIterator]: () => ({ next: () => messages.next().then(unwrap) }) };
    },
  };
}

export const open = (settings) => (settings.service === 'Sink' ? openSink : openEcho)(settings);
