// The servers of the test network. Prints a line for each connection and each DNS question that reaches them.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';

const [folder] = process.argv.slice(2);
const plain = (address) => address.replace('::ffff:', '');

function answer(request, response) {
  const { pathname } = new URL(request.url, 'http://test');
  if (pathname === '/') return response.end('hello\n');
  if (pathname === '/echo') return request.pipe(response);
  if (pathname === '/redirect') return response.writeHead(302, { location: 'http://denied.test/' }).end();
  const file = createReadStream(join(folder, 'www', pathname));
  file.on('error', () => response.writeHead(404).end()).pipe(response);
}

const tls = { key: readFileSync(join(folder, 'key.pem')), cert: readFileSync(join(folder, 'cert.pem')) };
const corporateProxy = createServer().on('connect', ({ url }, near) => {
  console.log(`tunnel to ${url}`);
  const { hostname, port } = new URL(`tcp://${url}`);
  const far = connect(port, hostname, () => near.write('HTTP/1.1 200 OK\r\n\r\n'));
  pipeline(near, far, near, () => {});
});
const servers = [
  createServer(answer).listen(80),
  createTlsServer(tls, answer).listen(443),
  corporateProxy.listen(3128),
];
for (const server of servers) {
  server.on('connection', (socket) =>
    console.log(`${plain(socket.localAddress)} from ${plain(socket.remoteAddress)}`),
  );
}

// This name server knows no name. It sends each question back, marked NXDOMAIN.
const dns = createSocket('udp4').on('message', (question, { port, address }) => {
  console.log(`dns ${question.toString('latin1', 13).replace(/[^a-z]+/g, '.')}`);
  question.writeUInt16BE(0x8183, 2);
  dns.send(question, port, address);
});
await Promise.all([...servers, dns.bind(53)].map((server) => once(server, 'listening')));
console.log('up');
process.stdin.resume().on('end', () => process.exit());
