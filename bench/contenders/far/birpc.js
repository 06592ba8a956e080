import { createBirpc } from 'birpc';
import { port, post } from './parent.js';

createBirpc({ echo: (value) => value }, { post, on: (listener) => port.on('message', listener) });
