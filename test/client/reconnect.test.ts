import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Client } from '../../src/client/client.ts';
import { retryThroughOutage } from '../../src/client/reconnect.ts';
import { CofferdamError } from '../../src/primitives/errors.ts';
import { errorOf, useFakeClock } from '../resilience/clock.ts';

/** Starts a server that answers each request with the next of `replies`, and repeats the last of them. */
async function scriptedServer(...replies) {
  const urls = [];
  const server = createServer((request, response) => {
    urls.push(request.url);
    (replies[urls.length - 1] ?? replies.at(-1))(response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return { urls, client: new Client({ url: `http://127.0.0.1:${server.address().port}` }) };
}

const hangUp = (response) => response.destroy();
const taskIn = (state) => (response) => response.end(JSON.stringify({ id: 'a', state }));

test('a log resumes at the same attempt and offset after a lost connection', async () => {
  const { client, urls } = await scriptedServer(
    (response) =>
      response.writeHead(200, { 'cofferdam-attempt': 2 }).write('one ', () => response.socket.end()),
    hangUp,
    (response) => response.writeHead(200, { 'cofferdam-attempt': 2 }).end('two'),
  );
  expect(await text(client.logs('a'))).toBe('one two');
  expect(urls.at(-1)).toBe('/api/v1/tasks/a/logs?offset=4&attempt=2');
});

test('the first request for a log is not repeated', async () => {
  const { client, urls } = await scriptedServer(hangUp);
  await expect(text(client.logs('a'))).rejects.toMatchObject({ code: 'unavailable' });
  expect(urls).toHaveLength(1);
});

test('a wait outlasts an outage', async () => {
  const { client } = await scriptedServer(taskIn('queued'), hangUp, hangUp, taskIn('completed'));
  expect(await client.get('a', { wait: '50s' })).toMatchObject({ state: 'completed' });
});

test('a wait that runs out during an outage gives the last known record', async () => {
  const { client } = await scriptedServer(taskIn('queued'), hangUp);
  expect(await client.get('a', { wait: '300ms' })).toMatchObject({ state: 'queued' });
});

describe('retryThroughOutage', () => {
  const advance = useFakeClock();
  const outage = new CofferdamError('unavailable', 'The server is down.');

  test('gives up 30s after the first failure, however long the first request took', async () => {
    const send = vi.fn().mockRejectedValue(outage);
    send.mockImplementationOnce(() => new Promise((_, reject) => setTimeout(reject, 25_000, outage)));
    const onError = vi.fn();
    retryThroughOutage(send).catch(onError);
    await advance(54_000);
    expect(onError).not.toHaveBeenCalled();
    await advance(2000);
    expect(onError).toHaveBeenCalledWith(outage);
  });

  test('does not repeat a request that the server has refused', async () => {
    const send = vi.fn().mockRejectedValue(new CofferdamError('not_found', 'There is no such task.'));
    expect(await errorOf(retryThroughOutage(send))).toMatchObject({ code: 'not_found' });
    expect(send).toHaveBeenCalledOnce();
  });
});
