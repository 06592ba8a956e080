import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';

/** What a promise rejects with. It is a failure if it resolves. */
export async function rejectionOf(promise) {
  let value;
  try {
    value = await promise;
  } catch (error) {
    return error;
  }
  throw new Error(`Expected a rejection, and got ${String(value)}.`);
}

export async function expectCode(promise, code, message = /./) {
  const error = await rejectionOf(promise);
  expect(error.code, error.stack).to.equal(`ERR_IPCM_${code}`);
  expect(error.message).to.match(message);
  return error;
}

/** For a state that no event announces, such as the end of a process that is not our child. */
export async function eventually(check) {
  const deadline = Date.now() + 30_000;
  for (;;) {
    const result = await check();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`This never came true: ${check}`);
    await sleep(5);
  }
}

export function nextWarning(pattern) {
  return new Promise((resolve) => {
    process.on('warning', function listener(warning) {
      if (!pattern.test(warning.message)) return;
      process.off('warning', listener);
      resolve(warning);
    });
  });
}

export const range = (count) => Array.from({ length: count }, (_, index) => index);
