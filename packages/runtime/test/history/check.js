import calls from './checks/calls.js';
import context from './checks/context.js';
import delivery from './checks/delivery.js';
import endings from './checks/endings.js';
import entities from './checks/entities.js';
import events from './checks/events.js';

/** Each is named for a promise, and yields whatever in a history breaks it. */
const CHECKS = { ...calls, ...delivery, ...endings, ...context, ...events, ...entities };

/** The promises that a history breaks, each with its first evidence. */
export function check(history) {
  return Object.entries(CHECKS).flatMap(([promise, find]) => {
    const [evidence] = find(history);
    return evidence ? { promise, evidence } : [];
  });
}
