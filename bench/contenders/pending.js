/** The least that turns messages into calls: a map from an id to its promise. */
export function pendingCalls(post) {
  const open = new Map();
  let lastId = 0;
  return {
    call: (value) =>
      new Promise((resolve) => {
        open.set(++lastId, resolve);
        post({ id: lastId, value });
      }),
    settle({ id, value }) {
      open.get(id)(value);
      open.delete(id);
    },
  };
}
