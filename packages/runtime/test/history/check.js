import calls from './checks/calls.js';
import delivery from './checks/delivery.js';
import endings from './checks/endings.js';

/** Each is named for a promise, and yields whatever in a history breaks it. */
const CHECKS = { ...calls, ...delivery, ...endings };

/** The promises that a history breaks, each with its first evidence. */
export function check(history) {
  return Object.entries(CHECKS).flatMap(([promise, find]) => {
    const [evidence] = find(history);
    return evidence ? { promise, evidence } : [];
  });
}
