export { describeWithServer } from './mocha.js';
export { startServer, whyMissing } from './server.js';
