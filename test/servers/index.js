export { describeNeeding, describeWithServer } from './mocha.js';
export { startNatsCluster } from './nats-cluster.js';
export { startServer, whyMissing } from './server.js';
export { startProxy } from './proxy.js';
export { suiteOn, WHOLE_SUITE } from './suite.js';
