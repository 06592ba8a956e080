import { connect } from 'node:net';
import { batchedSocket } from '../batched-socket.js';
import { port } from './parent.js';

port.on('message', (path) => {
  const post = batchedSocket(connect(path), (message) => post(message));
});
