import type { Protocol } from '@ipcm/protocol-base';
import { caseFiles } from './cases/index.ts';
import type { SuiteOptions } from './runner/job.ts';
import { registerWithMocha, reportToHarness, type SuiteResult } from './runner/report.ts';

/**
 * The conformance suite. Each `test_*` method is a case: it gets a `Trial`, and asserts through the
 * harness. A subclass that adds cases is exported from a file of its own, and sets `static module`.
 */
export class ProtocolSuite {
  /** The URL of the module that exports this class, so that a case's process can load it. */
  static module: string = import.meta.url;

  /** The names of all cases, sorted. */
  static tests(): string[] {
    const names = new Set<string>();
    for (let owner = this.prototype; owner; owner = Object.getPrototypeOf(owner)) {
      for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
        if (name.startsWith('test_') && typeof value === 'function') names.add(name);
      }
    }
    return [...names].sort();
  }

  /** As the function `runAll`, with this class's cases. */
  static runAll(options: SuiteOptions & { protocol: Protocol | string }): Promise<SuiteResult> {
    const { protocol, ...rest } = options;
    return reportToHarness(this, protocol, rest);
  }

  /** As the function `describeProtocol`, with this class's cases. */
  static describeProtocol(protocol: Protocol | string, options: SuiteOptions = {}): void {
    registerWithMocha(this, protocol, options);
  }
}

Object.assign(ProtocolSuite.prototype, ...Object.values(caseFiles));

/**
 * Runs each case in a process of its own, and reports it to the harness as one result. `protocol` is
 * a protocol, a short name, a package name or a path. No plan is needed.
 */
export function runAll(
  options: SuiteOptions & { protocol: Protocol | string },
): Promise<SuiteResult> {
  return ProtocolSuite.runAll(options);
}

/** Registers each case as a mocha test. */
export function describeProtocol(protocol: Protocol | string, options?: SuiteOptions): void {
  ProtocolSuite.describeProtocol(protocol, options);
}
