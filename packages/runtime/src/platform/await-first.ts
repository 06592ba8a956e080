const MEMBERS = [
  'call',
  'get',
  'cast',
  'stream',
  'all',
  'with',
  'request',
  'subscribe',
  'stop',
  'kill',
  'children',
];

/** Makes a forgotten `await` say so, where it would have said that `undefined` has no such method. */
export function awaitFirst<T>(verb: string, promise: Promise<T>): Promise<T> {
  for (const member of MEMBERS) {
    void Object.defineProperty(promise, member, {
      get(): never {
        throw new TypeError(
          `${verb}() gives a promise, which has no '${member}'. Write \`await ${verb}(…)\`.`,
        );
      },
    });
  }
  return promise;
}
