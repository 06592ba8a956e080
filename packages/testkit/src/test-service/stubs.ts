import { type Message, Service, type ServiceClass } from '@ipcm/runtime';

/** A call, cast or request that reached a stub, or a plain message. */
export type Sent =
  | { readonly to: string; readonly method: string; readonly args: unknown[] }
  | { readonly to: string; readonly content: unknown };

type Method = (...args: unknown[]) => unknown;

/** A service that writes down what it is sent, and answers with the methods of `stub`. */
export function standInFor(to: string, stub: object, sent: Sent[]): ServiceClass {
  const methods = stub as Record<string, Method>;

  class StandIn extends Service {
    on_general_message(message: Message): unknown {
      sent.push({ to, content: message.content });
      return methods.on_general_message?.(message);
    }
  }

  for (const method of methodsOf(stub).filter((name) => !(name in StandIn.prototype))) {
    Object.defineProperty(StandIn.prototype, method, {
      value(...args: unknown[]) {
        // A request's second argument is its envelope, which the sender did not give.
        sent.push({ to, method, args: method === 'handle_request' ? args.slice(0, 1) : args });
        return methods[method]!(...args);
      },
    });
  }
  return StandIn;
}

function methodsOf(stub: object): string[] {
  const names = new Set<string>();
  for (let level = stub; level; level = Object.getPrototypeOf(level)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(level))) {
      if (typeof value === 'function') names.add(name);
    }
  }
  return [...names];
}
