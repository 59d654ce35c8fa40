import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A relay to a port on loopback, whose connections can be cut or stalled. */
export async function startRelay(target) {
  const url = new URL(target);
  const port = Number(url.port);
  const sockets = new Set();
  const silenced = new WeakSet();
  let isStalled = false;

  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      if (isStalled) silenced.add(from);
      from.on('error', () => {}).on('data', (bytes) => silenced.has(from) || to.write(bytes));
      from.on('close', () => sockets.delete(from) && (silenced.has(from) || to.end()));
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
    /** Each connection stays open for good, and carries nothing more. So do new ones, until `resume`. */
    stall() {
      isStalled = true;
      for (const socket of sockets) silenced.add(socket);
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
