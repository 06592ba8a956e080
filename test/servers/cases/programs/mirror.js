import { Service } from '@ipcm/runtime';

export class Mirror extends Service {
  static module = import.meta.url;

  /** Emits what `change` makes of each item, and gives its meta and a handle to itself. */
  async reflect(items, change) {
    for await (const item of items) this.ctx.emit('seen', await change(item));
    return [this.ctx.request.meta, this.ctx.peer(this.ctx.name)];
  }

  note() {
    this.ctx.emit('seen', this.ctx.request.meta.id);
  }

  end() {
    this.ctx.end();
  }
}
