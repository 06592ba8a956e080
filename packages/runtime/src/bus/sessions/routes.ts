import { Condition } from '../../platform/condition.ts';
import { SweptMap } from '../../platform/swept-map.ts';
import type { Receiver } from '../receiver.ts';
import { CLOSED, type Refusal } from '../refusal.ts';
import type { MembersContext } from './members.ts';
import type { KeptPlace } from './outgoing.ts';
import { Route } from './route.ts';
import { type Session, SESSION_NOTICES } from './session.ts';

/** The routes of one endpoint, and the sessions under them. */
export class Routes {
  /** Called when the calls that were sent in a session can no longer be answered. */
  readonly onSessionEnd = new Set<(session: Session, refusal: Refusal) => void>();
  readonly #context: MembersContext;
  readonly #all = new Set<Route>();
  readonly #shared = new SweptMap<Route>(
    (name) => this.#share(name),
    (route) => route.isIdle && (route.close(CLOSED), true),
  );
  /** For each broadcast that is looking for its receivers: its place in each shared route. */
  readonly #broadcasts = new Set<Map<Route, KeptPlace>>();
  readonly #changes = new Condition();
  #refusal: Refusal | undefined;

  constructor(parts: Omit<MembersContext, 'sessions' | 'sessionEnded'>, receiver: Receiver) {
    const sessions = new Map<number, Session>();
    this.#context = {
      ...parts,
      sessions,
      sessionEnded: (...end) => this.onSessionEnd.forEach((listener) => listener(...end)),
    };
    for (const type of SESSION_NOTICES) {
      receiver.handle({
        [type]: (notice: Parameters<Session['hear']>[0]) =>
          sessions.get(notice.session)?.hear(notice),
      });
    }
  }

  get all(): Route[] {
    return [...this.#all];
  }

  /** A route that is a sender of its own, with its own order and credit. */
  open(name: string): Route {
    const route: Route = new Route(this.#context, name, () => this.#all.delete(route));
    this.#all.add(route);
    if (this.#refusal) route.close(this.#refusal);
    return route;
  }

  /** The route that all of this peer's messages to a name share, so that they stay in order. */
  to(name: string): Route {
    return this.#shared.get(name);
  }

  /** Keeps a place in the order to every name, until `send` has used those that it wants. */
  async inOrder<T>(send: (placeTo: (name: string) => KeptPlace) => Promise<T>): Promise<T> {
    const places = new Map([...this.#shared.values()].map((route) => [route, route.keepPlace()]));
    this.#broadcasts.add(places);
    try {
      return await send((name) => places.get(this.to(name))!);
    } finally {
      this.#broadcasts.delete(places);
      for (const place of places.values()) place.release();
      this.#changes.notify();
    }
  }

  /** Resolves once nothing waits in any route. */
  async cleared(): Promise<void> {
    await this.#changes.until(() => this.#broadcasts.size === 0);
    await Promise.all(this.all.map((route) => route.cleared()));
  }

  /** This endpoint was taken for dead, so the other side of each session has let it go. */
  renewSessions(): void {
    for (const session of [...this.#context.sessions.values()]) session.abandon();
  }

  close(refusal: Refusal): void {
    this.#refusal = refusal;
    for (const route of this.#all) route.close(refusal);
  }

  #share(name: string): Route {
    const route = this.open(name);
    for (const places of this.#broadcasts) places.set(route, route.keepPlace());
    return route;
  }
}
