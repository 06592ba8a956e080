import { Entity, Service } from '@ipcm/runtime';
import { trace } from '@opentelemetry/api';

const mark = (name) => trace.getTracer('carts').startSpan(name).end();

export class Cart extends Entity {
  static module = import.meta.url;

  async checkOut() {
    await this.ctx.peer('carts').get('other').call.look();
    void this.ctx.peer('carts').get('other').cast.reserve();
  }
  look() {}
  reserve() {
    mark('in entity');
    void this.ctx.peer('mailer').cast.send();
  }
}

export class Mailer extends Service {
  static module = import.meta.url;

  send() {
    mark('in service');
    console.log(JSON.stringify(this.ctx.request.meta));
    this.ctx.emit('sent');
  }
}
