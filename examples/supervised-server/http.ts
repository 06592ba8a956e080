import { createServer, type IncomingMessage, type Server } from 'node:http';
import { type Handle, IpcmError, PublicError } from '@ipcm/runtime';
import type { Factorizer } from './factorizer.ts';

const TRIES = 3;

/** Answers `GET /factors/<number>`. */
export function serverFor(factorizer: Handle<Factorizer>): Server {
  // ipcm never runs a call twice by itself. Factoring is safe to repeat, so we ask again.
  async function factor(number: number, signal: AbortSignal): Promise<number[]> {
    for (let tries = 1; ; tries++) {
      try {
        return await factorizer.with({ signal }).call.factor(number);
      } catch (error) {
        const died = error instanceof IpcmError && error.code === 'ERR_IPCM_PEER_GONE';
        if (!died || tries === TRIES) throw error;
      }
    }
  }

  async function answer(request: IncomingMessage, signal: AbortSignal): Promise<[number, object]> {
    const digits = /^\/factors\/(\d+)$/.exec(request.url ?? '')?.[1];
    if (request.method !== 'GET' || !digits) return [404, { error: 'Try GET /factors/360.' }];
    try {
      return [200, { factors: await factor(Number(digits), signal) }];
    } catch (error) {
      if (error instanceof PublicError) return [400, { error: error.message }];
      if (!signal.aborted) console.error(error);
      return [503, { error: 'Try again later.' }];
    }
  }

  return createServer(async (request, response) => {
    // If the client hangs up while its call is still in a mailbox, the call is skipped.
    const hangUp = new AbortController();
    response.once('close', () => hangUp.abort());
    const [status, body] = await answer(request, hangUp.signal);
    response.writeHead(status, { 'content-type': 'application/json' });
    response.end(`${JSON.stringify(body)}\n`);
  });
}
