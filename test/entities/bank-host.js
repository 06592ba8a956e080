// One host of the bank. It reads its settings from stdin, and leaves in order when that closes.
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { Entity, spawnBus, start } from '@ipcm/runtime';

class BankAccount extends Entity {
  state = { balance: 1000, sent: [], received: [] };

  transfer(id, to, amount) {
    if (amount > this.state.balance) return false;
    this.state.balance -= amount;
    this.state.sent.push(id);
    void this.ctx.peer('bank').get(to).cast.receive(id, amount);
    return true;
  }

  receive(id, amount) {
    this.state.balance += amount;
    this.state.received.push(id);
  }

  read() {
    return this.state;
  }
}

const lines = createInterface(process.stdin);
const closed = once(lines, 'close');
const { bus, store, folder } = JSON.parse((await once(lines, 'line'))[0]);
process.env.TMPDIR = folder;
const bank = await start(BankAccount, {
  bus: await spawnBus(bus),
  name: 'bank',
  store,
  group: true,
  runIn: 'inline',
});
console.log('serving');
await Promise.race([closed, bank.exited]);
await bank.stop();
process.exit();
