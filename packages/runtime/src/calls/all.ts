import { hasCode } from '@ipcm/protocol-base';
import { isServing, type Member } from '../bus/sessions/members.ts';
import { snapshot } from '../bus/wire/entries.ts';
import { holding } from '../platform/keep-alive.ts';
import { Call, type Method, type Target } from './call.ts';

const VACANT = ['ERR_IPCM_STOPPING', 'ERR_IPCM_PEER_GONE', 'ERR_IPCM_NO_SUCH_PEER'];

/** Calls every replica, one that is restarting included. */
export async function callAll(target: Target, method: Method, args: unknown[]): Promise<unknown[]> {
  const { members } = target.route;
  let failure: unknown;
  const model = new Call(
    target,
    method,
    () => {},
    (error) => (failure = error),
  );
  if (!model.encode(args)) throw failure;
  const { meta, exports, hasReferences } = model;
  if (exports?.hasStreams) {
    const why = 'a stream can be read only once, so it cannot go to every replica';
    throw model.errorOf({ code: 'ERR_IPCM_UNSERIALIZABLE', why });
  }
  const shared = { payload: snapshot(model.payload), meta, exports, hasReferences };
  const place = target.route.keepPlace();
  // Other programs add to an open group, and the news of that takes a moment.
  if (!members.expected || members.list.some(({ peer }) => peer?.service?.group === 'open'))
    await holding(members.refresh());
  const ask = ({ slot: pin, session }: Partial<Member>): Promise<unknown[]> => {
    let call: Call;
    return new Promise((resolve) => {
      call = Object.assign(new Call({ ...target, pin }, method, resolve), shared);
      call.send(place);
    }).then(
      (result) => [result],
      (error) => {
        const foundNobody =
          !call.session && call.failedBy === 'runtime' && hasCode(error, ...VACANT);
        if (!foundNobody || !session?.ending?.isLeftOut) throw error;
        // A reload has taken that replica away, which matters only if no other answers.
        failure = error;
        return [];
      },
    );
  };
  const serving = members.list.filter(isServing);
  // With nobody there, a plain call says why.
  const asked = (serving.length > 0 ? serving : [{}]).map(ask);
  place.release();
  const results = (await Promise.all(asked)).flat();
  if (results.length === 0) throw failure;
  return results;
}
