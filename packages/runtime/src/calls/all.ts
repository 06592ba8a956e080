import { isServing } from '../bus/sessions/members.ts';
import { holding } from '../platform/keep-alive.ts';
import { call, type Method, type Target } from './call.ts';

/** Calls every replica, one that is restarting included. */
export async function callAll(target: Target, method: Method, args: unknown[]): Promise<unknown[]> {
  const { members } = target.route;
  // Other programs add to an open group, and the news of that takes a moment.
  if (!members.expected || members.list.some(({ peer }) => peer?.service?.group === 'open'))
    await holding(members.refresh());
  const slots = members.list.filter(isServing).map((member) => member.slot);
  // With nobody there, a plain call says why.
  return Promise.all(
    (slots.length > 0 ? slots : [undefined]).map((pin) => call({ ...target, pin }, method, args)),
  );
}
