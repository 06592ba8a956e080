import { setTimeout as sleep } from 'node:timers/promises';
import { TIMEOUT_MS } from './plan.js';

/** The checks say what is missing if it never comes true. */
export async function waitUntil(holds) {
  const deadline = Date.now() + TIMEOUT_MS / 2;
  for (let ms = 10; !(await holds()) && Date.now() < deadline; ms = Math.min(ms * 1.5, 500))
    await sleep(ms);
}
