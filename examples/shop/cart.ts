import { Entity, PublicError } from '@ipcm/runtime';
import type { Stock } from './stock.ts';

export interface Order {
  readonly items: Record<string, number>;
  /** For each product whose stock has answered: whether there was enough. */
  readonly answers: Record<string, boolean>;
  status: 'pending' | 'confirmed' | 'sold out';
}

export interface CartState {
  items: Record<string, number>;
  orders: Order[];
}

/** One user's cart and orders. */
export class Cart extends Entity<{ changed: CartState }> {
  static module = import.meta.url;
  state: CartState = { items: {}, orders: [] };
  readonly #expiresAfter: number;

  constructor(expiresAfter: number) {
    super();
    this.#expiresAfter = expiresAfter;
  }

  view(): CartState {
    return this.state;
  }

  add(product: string): void {
    this.state.items[product] = (this.state.items[product] ?? 0) + 1;
    this.ctx.timers.set('expire', { after: this.#expiresAfter });
    this.ctx.emit('changed', this.state);
  }

  on_timer(): void {
    this.state.items = {};
    this.ctx.emit('changed', this.state);
  }

  /** Gives the number of the order. */
  checkout(): number {
    const { items, orders } = this.state;
    if (Object.keys(items).length === 0) throw new PublicError('The cart is empty.');
    if (orders.at(-1)?.status === 'pending')
      throw new PublicError('The last order is still pending.');
    for (const [product, count] of Object.entries(items))
      void this.ctx.peer<Stock>('stock').get(product).cast.reserve(this.ctx.key, count);
    this.state = { items: {}, orders: [...orders, { items, answers: {}, status: 'pending' }] };
    this.ctx.timers.clear('expire');
    this.ctx.emit('changed', this.state);
    return this.state.orders.length;
  }

  reserved(product: string, isEnough: boolean): void {
    const order = this.state.orders.at(-1)!;
    order.answers[product] = isEnough;
    const products = Object.keys(order.items);
    if (!products.every((each) => each in order.answers)) return;
    const taken = products.filter((each) => order.answers[each]);
    order.status = taken.length === products.length ? 'confirmed' : 'sold out';
    for (const each of order.status === 'confirmed' ? [] : taken)
      void this.ctx.peer<Stock>('stock').get(each).cast.release(order.items[each]!);
    this.ctx.emit('changed', this.state);
  }
}
