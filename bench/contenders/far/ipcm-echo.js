import { Service } from '@ipcm/runtime';

export class Echo extends Service {
  static module = import.meta.url;

  echo(value) {
    return value;
  }
}
