import { type Address, publishAddress } from './address.ts';
import { Children } from './children.ts';
import type { Driver } from './drivers/driver.ts';
import FileDriver from './drivers/file-driver.ts';
import type { HarnessEvent } from './event.ts';
import { type Hub, LocalHub } from './hub.ts';
import { loadDefault } from './load-module.ts';
import type { RunDirectory } from './run-directory.ts';

/** One thread's part in a run: its stack of hubs, and the driver that joins them to the others. */
export class Session {
  readonly directory: RunDirectory;
  readonly children: Children;
  readonly hubs: Hub[] = [];
  polling = true;
  /** How long to wait for children, or `undefined` not to. */
  waitLimit: number | undefined = 30_000;
  readonly #open = new Set<LocalHub>();
  #driver: Driver | Address['driver'];

  constructor(directory: RunDirectory, driver?: Address['driver']) {
    this.directory = directory;
    this.children = new Children(directory, () => this.top.id);
    this.#driver = driver ?? new FileDriver(directory.path);
  }

  /** A child loads it late, since a driver's module imports the harness. */
  get driver(): Driver {
    if ('send' in this.#driver) return this.#driver;
    const Class = loadDefault(this.#driver.module) as new (settings: unknown) => Driver;
    return (this.#driver = new Class(this.#driver.settings));
  }

  set driver(next: Driver) {
    for (const hub of this.#open) {
      this.driver.dropHub(hub.id);
      next.addHub(hub.id);
    }
    this.#driver = next;
    this.#publish();
  }

  get top(): Hub {
    return this.hubs.at(-1)!;
  }

  isOpen(hub: LocalHub): boolean {
    return this.#open.has(hub);
  }

  send(hub: Hub, event: HarnessEvent): void {
    if (hub instanceof LocalHub && !this.isOpen(hub)) {
      this.driver.abort(`Testing is done, so it is too late for ${JSON.stringify(event)}`);
    }
    hub.send(event);
  }

  push(hub: LocalHub): void {
    this.driver.addHub(hub.id);
    this.#open.add(hub);
    this.hubs.push(hub);
    this.#publish();
  }

  /** Takes a hub's last events, and refuses any more. */
  close(hub: LocalHub): void {
    if (!this.#open.delete(hub)) return;
    this.#cull(hub);
    this.driver.dropHub(hub.id);
  }

  pop(hub: LocalHub): void {
    this.close(hub);
    this.hubs.splice(this.hubs.indexOf(hub), 1);
    this.#publish();
  }

  collect(): void {
    for (const hub of this.#open) this.#cull(hub);
  }

  #cull(hub: LocalHub): void {
    for (const event of this.driver.cull(hub.id)) hub.send(event);
  }

  #publish(): void {
    const { module, settings } = this.#driver;
    const driver = { module, settings };
    publishAddress({ directory: this.directory.path, hubId: this.top.id, driver });
  }
}
