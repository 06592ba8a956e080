export { describeWithServer } from './mocha.js';
export { startServer, whyMissing } from './server.js';
export { startProxy } from './proxy.js';
export { suiteOn, WHOLE_SUITE } from './suite.js';
