// What the manual's fragments use without saying where it comes from.
import type * as runtime from '@ipcm/runtime';
import type * as testkit from '@ipcm/testkit';
import type * as harness from '@ipcm/testkit/harness';

declare global {
  const { start, spawnBus, PublicError }: typeof runtime;
  const { ProtocolSuite }: typeof testkit;
  const { addDriver, assertions, check, context, flow, load, projectBundle }: typeof harness;
  const { nameTaken }: typeof import('@ipcm/protocol-base');
  const { expect }: typeof import('chai');
  const { readFileSync }: typeof import('node:fs');
  type Trial = testkit.Trial;

  const Counter: typeof runtime.Service;
  const Mailer: typeof runtime.Service;
  const Monitor: new (patience: number) => runtime.Service & { beat(name: string): void };
  const protocol: runtime.Protocol;
  const connect: runtime.Protocol['connect'];
  const presence: import('@ipcm/protocol-base').Presence;
  const database: harness.Plugin;
  const server: { url: string };
  const file: {
    change(
      why: string,
      edit: (bus: { peers: Map<string, object> }) => Promise<void>,
    ): Promise<void>;
  };
  const isLive: (peer: object | undefined) => Promise<boolean>;
  const address: string, holder: string, record: string, route: string, order: object;
}
