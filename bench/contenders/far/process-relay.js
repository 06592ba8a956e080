import { launch } from '../launch.js';
import { pendingCalls } from '../pending.js';

const { port, post } = launch('process-echo', {});
const { call, settle } = pendingCalls(post);
port.on('message', settle);
process.on('message', async ({ id, value }) => process.send({ id, value: await call(value) }));
