// What the manual's fragments use without saying where it comes from.
import type * as runtime from '@ipcm/runtime';
import type * as testkit from '@ipcm/testkit';
import type * as harness from '@ipcm/testkit/harness';

declare global {
  const { attach, registerClass, start, spawnBus, PublicError }: typeof runtime;
  const { ProtocolSuite }: typeof testkit;
  const { addDriver, assertions, check, context, flow, load, projectBundle }: typeof harness;
  const { expect }: typeof import('chai');
  const { readFileSync }: typeof import('node:fs');
  type Trial = testkit.Trial;

  const Counter: typeof runtime.Service;
  const Mailer: typeof runtime.Service;
  const Resizer: typeof runtime.Service;
  type Resizer = runtime.Service;
  const Money: new (cents: bigint) => { readonly cents: bigint };
  const Monitor: new (patience: number) => runtime.Service & { beat(name: string): void };
  const protocol: runtime.Protocol;
  const connect: runtime.Protocol['connect'];
  const database: harness.Plugin;
  const server: { url: string };
  const route: string;
}
