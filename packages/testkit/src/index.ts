export { describeProtocol, ProtocolSuite, runAll } from './suite/protocol-suite.ts';
export type { SuiteOptions } from './suite/runner/job.ts';
export type { SuiteResult } from './suite/runner/report.ts';
export type { Trial } from './suite/trial.ts';
