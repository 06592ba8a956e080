import { isServing, type Member } from './members.ts';

function hash(text: string): number {
  let value = 0x811c9dc5;
  for (let index = 0; index < text.length; index++)
    value = Math.imul(value ^ text.charCodeAt(index), 0x01000193);
  return value;
}

function mix(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}

/** The keys of entities move between hosts in this many groups. Stores hold the numbers, so both are fixed. */
export const SHARDS = 256;
export const shardOf = (key: string): number => mix(hash(key)) % SHARDS;

/**
 * The member for a key, the same for every caller. By rendezvous hashing, so a replica that comes or
 * goes moves only its own keys. One that is restarting keeps its keys.
 */
export function memberForKey(members: readonly Member[], key: string): Member | undefined {
  const hostsEntities = members.some(({ peer }) => peer?.service?.entity);
  return hostsEntities ? memberForShard(members, shardOf(key)) : highest(members, hash(key));
}

export const memberForShard = (members: readonly Member[], shard: number): Member | undefined =>
  highest(members, mix(~shard));

function highest(members: readonly Member[], seed: number): Member | undefined {
  // Replicas that stop together say so one after another, and the later ones could not keep a key.
  const teller = members.find(({ session }) => session?.ending?.isForAll)?.session;
  const stops = ({ session, outlasts }: Member): boolean => {
    if (!teller) return session?.stopsToo === true;
    // An instance that it does not name is of another start. An older service names none, and means all.
    if (!teller.ending!.stopsWith) return true;
    return session ? session.stopsToo : !outlasts?.includes(teller.peer.instance);
  };
  const expected = members.filter((member) => isServing(member) && !stops(member));
  const score = (member: Member): number => mix(seed ^ mix(member.slot + 1));
  return (expected.length > 0 ? expected : [...members]).sort((a, b) => score(b) - score(a))[0];
}

function busyness({ session }: Member): number {
  if (session?.phase !== 'open') return 2 ** 41;
  return (
    session.credit.load + (session.ready ? 0 : 2 ** 40) + (session.credit.isFull ? 2 ** 39 : 0)
  );
}

/** The least busy of the members that are fit. Equals take turns, as `turn` goes up. */
export function leastBusy(
  members: readonly Member[],
  turn: number,
  isFit: (member: Member) => boolean,
): Member | undefined {
  let best: Member | undefined;
  for (let step = 0; step < members.length; step++) {
    const member = members[(turn + step) % members.length]!;
    if (isFit(member) && (!best || busyness(member) < busyness(best))) best = member;
  }
  return best;
}
