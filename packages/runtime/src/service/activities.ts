import { IpcmError } from '@ipcm/protocol-base';
import type { Message } from '../bus/api/message.ts';
import { log, printable, warn } from '../platform/report.ts';
import type { Activity, Callbacks, HookLists } from './hooks.ts';
import type { Mailbox } from './mailbox.ts';

/** What a service's activities can lead to. */
export interface ActivityEffects {
  end(): void;
  crash(error: unknown): void;
  /** Gives a message to the Peers that stand for its sender. False if there are none. */
  passOn(from: string, message: Message): boolean;
}

const HOOK_LANE = Symbol('the lane of hooks');

/** Runs hooks: `on_all` first, then the activity's own or `on_unhandled`, then `should_end`. */
export class Activities {
  readonly #name: string;
  readonly #hooks: HookLists;
  readonly #mailbox: Mailbox;
  readonly #interceptErrors: boolean;
  readonly #effects: ActivityEffects;

  constructor(
    name: string,
    hooks: HookLists,
    mailbox: Mailbox,
    interceptErrors: boolean,
    effects: ActivityEffects,
  ) {
    this.#name = printable(name);
    this.#hooks = hooks;
    this.#mailbox = mailbox;
    this.#interceptErrors = interceptErrors;
    this.#effects = effects;
  }

  /** Whether a call needs more than its method. */
  get surroundCalls(): boolean {
    return this.#hooks.on_all.length + this.#hooks.should_end.length > 0;
  }

  /** Gives a hook its turn in the mailbox. Resolves once it has had it. */
  queue(name: string, run: () => Promise<unknown>): Promise<void> {
    return new Promise((resolve) => {
      this.#mailbox.add(HOOK_LANE, {
        name,
        isMail: false,
        startedAt: 0,
        run: () => run().then(() => resolve()),
      });
    });
  }

  /** Performs an activity whose hook is a list. */
  performList<Args extends unknown[]>(
    activity: Activity,
    list: Callbacks<Args>,
    ...args: Args
  ): Promise<boolean> {
    return this.perform(activity, list.length > 0 ? () => list.run(...args) : undefined);
  }

  message(message: Message, from: string): Promise<boolean> {
    const list = this.#hooks.on_general_message;
    const activity: Activity = { type: 'message', message };
    if (list.length === 0 && this.#effects.passOn(from, message))
      return this.perform(activity, () => {});
    return this.performList(activity, list, message);
  }

  /** Gives false if a hook has brought the service down. */
  async perform(activity: Activity, handle: (() => unknown) | undefined): Promise<boolean> {
    const { on_all: all } = this.#hooks;
    if (all.length > 0 && !(await this.attempt('on_all', () => all.run(activity)))) return false;
    const run = handle ?? (() => all.length > 0 || this.#unhandled(activity));
    return (await this.attempt(`the hook for ${activity.type}`, run)) && this.askShouldEnd();
  }

  async askShouldEnd(): Promise<boolean> {
    const { should_end: shouldEnd } = this.#hooks;
    if (shouldEnd.length === 0) return true;
    return this.attempt(
      'should_end',
      async () => (await shouldEnd.run()).some(Boolean) && this.#effects.end(),
    );
  }

  /** Runs a hook. Gives false if it threw and the service is to crash. */
  async attempt(what: string, run: () => unknown): Promise<boolean> {
    try {
      await run();
    } catch (error) {
      if (this.#interceptErrors) log(`${this.#name} goes on after an error in ${what}:`, error);
      else this.#effects.crash(error);
      return this.#interceptErrors;
    }
    return true;
  }

  #unhandled(activity: Activity): unknown {
    const { on_unhandled: unhandled } = this.#hooks;
    if (unhandled.length > 0) return unhandled.run(activity);
    if (activity.type === 'signal') {
      throw new IpcmError(
        'ERR_IPCM_UNHANDLED',
        `${this.#name} grabs ${activity.signal} and has no callback for it. Define on_sig.`,
      );
    }
    // Only a warning, or any peer could bring a service down by writing to it.
    if (activity.type === 'message')
      warn(
        `${this.#name} got a message from ${printable(activity.message.from)} and has no on_general_message hook.`,
        this.#name,
      );
    return undefined;
  }
}
