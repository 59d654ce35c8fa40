import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A relay to a port on loopback, whose connections can be cut or stalled. */
export async function startRelay(target) {
  const url = new URL(target);
  const port = Number(url.port);
  const sockets = new Set();
  const stalledSockets = new WeakSet();
  let isStalled = false;

  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(from);
      if (isStalled) stalledSockets.add(from);
      from
        .on('error', () => {})
        .on('data', (bytes) => {
          if (!stalledSockets.has(from)) to.write(bytes);
        });
      from.on('close', () => {
        sockets.delete(from);
        if (!stalledSockets.has(from)) to.end();
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  url.port = server.address().port;

  function cut() {
    for (const socket of sockets) socket.destroy();
  }
  return {
    url: url.href.replace(/\/$/, ''),
    cut,
    /** Open connections stay open but never carry data again. New connections stall too, until `resume`. */
    stall() {
      isStalled = true;
      for (const socket of sockets) stalledSockets.add(socket);
    },
    resume() {
      isStalled = false;
    },
    close() {
      cut();
      server.close();
    },
  };
}
