import { Entity } from '@ipcm/runtime';
import type { Cart } from './cart.ts';

export const PRODUCTS = ['tea', 'coffee', 'cocoa'];

/** What is left of one product. */
export class Stock extends Entity {
  static module = import.meta.url;
  state = { available: 100 };

  available(): number {
    return this.state.available;
  }

  // The answer leaves if and only if the items are taken, and then arrives exactly once.
  reserve(user: string, count: number): void {
    const isEnough = count <= this.state.available;
    if (isEnough) this.state.available -= count;
    void this.ctx.peer<Cart>('carts').get(user).cast.reserved(this.ctx.key, isEnough);
  }

  release(count: number): void {
    this.state.available += count;
  }
}
