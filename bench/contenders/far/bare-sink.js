import { payloads } from '../../payloads.js';
import { port, post } from './parent.js';

const { matches } = payloads.small();
let taken = 0;

port.on('message', (message) => {
  if (message.ask === undefined) {
    taken = matches(message, taken) ? taken + 1 : -1;
  } else if (message.ask === 'tally') {
    post(taken);
  } else {
    const { make } = payloads[message.payload]();
    for (let id = 0; id < message.count; id++) post(make(id));
    post('end');
  }
});
