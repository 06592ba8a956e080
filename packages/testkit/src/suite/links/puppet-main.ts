// The program of a puppet in another process or thread.
import { inspect } from 'node:util';
import { parentPort } from 'node:worker_threads';
import type { Place } from '@ipcm/protocol-base';
import { importProtocol } from '../runner/protocol-module.ts';
import { Puppet } from './puppet.ts';

export interface Order {
  readonly id: number;
  readonly method: keyof Puppet | 'begin' | 'idle';
  readonly args: unknown[];
}

export interface Answer {
  readonly id: number;
  readonly value?: unknown;
  readonly error?: string;
}

const channel = parentPort ?? process.channel!;
let puppet: Puppet;

async function obey({ method, args }: Order): Promise<unknown> {
  if (method === 'idle') return void channel.unref();
  if (method !== 'begin') return Reflect.apply(puppet[method], puppet, args);
  puppet = new Puppet(await importProtocol(args[0] as string), args[1] as Place);
}

function answer(message: Answer): void {
  if (parentPort) parentPort.postMessage(message);
  else process.send!(message);
}

(parentPort ?? process.on('disconnect', () => process.exit(1))).on('message', (order: Order) => {
  obey(order).then(
    (value) => answer({ id: order.id, value }),
    (error) => answer({ id: order.id, error: inspect(error) }),
  );
});
