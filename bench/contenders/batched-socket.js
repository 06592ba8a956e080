const BATCH = 64;

/** Gives a function that sends over a socket, with a line of JSON for each tick or full batch. */
export function batchedSocket(socket, onMessage) {
  let batch = [];
  let unread = '';
  const flush = () => {
    if (batch.length > 0) socket.write(`${JSON.stringify(batch)}\n`);
    batch = [];
  };
  socket.setEncoding('utf8').on('data', (text) => {
    const lines = (unread + text).split('\n');
    unread = lines.pop();
    for (const line of lines) for (const message of JSON.parse(line)) onMessage(message);
  });
  return (message) => {
    if (batch.push(message) === 1) process.nextTick(flush);
    if (batch.length === BATCH) flush();
  };
}
