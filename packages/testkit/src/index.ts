export { default as BusDriver } from './bus-driver.ts';
export { describeStateStore, stateStoreCases } from './state-suite/suite.ts';
export type { StateSuiteOptions } from './state-suite/trial.ts';
export { describeProtocol, ProtocolSuite, runAll } from './suite/protocol-suite.ts';
export type { SuiteOptions } from './suite/runner/job.ts';
export type { SuiteResult } from './suite/runner/report.ts';
export type { Trial } from './suite/trial.ts';
export type { Sent } from './test-service/stubs.ts';
export {
  type ServiceUnderTest,
  testService,
  type TestServiceOptions,
} from './test-service/test-service.ts';
