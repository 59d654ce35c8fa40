import { buffer } from 'node:stream/consumers';
import { Validator } from '@seriousme/openapi-schema-validator';
import { expect, test } from 'vitest';
import { taskSchema } from '../../src/api/task.ts';
import { serve } from '../support/server.ts';

test('every route declares a right, and enforces it', async () => {
  const { http, client, apiKey } = await serve();
  const { paths } = await (await http('GET', '/openapi.json', { key: '' })).json();
  const plain = await client.keys.create({ types: ['*'] });
  const revoked = await client.keys.create({ admin: true });
  await client.keys.revoke(revoked.id);

  const publicPaths = [];
  for (const [path, methods] of Object.entries(paths)) {
    for (const [method, { 'x-right': right }] of Object.entries(methods)) {
      const statuses = [];
      for (const key of ['', 'wrong', revoked.token, plain.token, apiKey]) {
        const { status, body } = await http(method.toUpperCase(), path.replace(/\{\w+\}/g, 'x'), { key });
        await body?.cancel();
        statuses.push([401, 403].includes(status) ? status : 'admitted');
      }
      const expected = {
        public: Array(5).fill('admitted'),
        tenant: [401, 401, 401, 'admitted', 'admitted'],
        admin: [401, 401, 401, 403, 'admitted'],
      };
      expect(statuses, `${method} ${path}`).toEqual(expected[right]);
      if (right === 'public') publicPaths.push(path);
      if (/^\/api\/v1\/(keys|queues|quotas|workers|circuit-breakers)/.test(path)) expect(right).toBe('admin');
    }
  }
  expect(publicPaths).toEqual(['/health', '/ready', '/metrics', '/openapi.json']);
});

test("a tenant cannot see or touch another's task", async () => {
  const { tenant } = await serve();
  const a = await tenant('a');
  const b = await tenant('b');
  await a.submit(
    { id: 'x', type: 'untrusted', cmd: 'echo a | tee f; exit 1', outputs: ['f'] },
    { wait: '50s' },
  );

  for (const call of [
    () => b.get('x'),
    () => b.cancel('x'),
    () => b.retry('x'),
    () => b.file('x', 'f'),
    () => buffer(b.logs('x')),
  ]) {
    await expect(call()).rejects.toMatchObject({ code: 'not_found' });
  }
  expect([(await b.list()).items, (await b.audit()).items]).toEqual([[], []]);
  expect(await b.submit({ id: 'x', type: 'untrusted', cmd: 'true' }, { wait: '50s' })).toMatchObject({
    state: 'completed',
  });
});

test('a key runs only its types, and a refusal is audited under its name', async () => {
  const { tenant } = await serve();
  const client = await tenant('a');
  await expect(client.submit({ id: 'x', type: 'trusted', cmd: 'id' })).rejects.toMatchObject({
    code: 'forbidden',
  });
  expect((await client.audit()).items).toMatchObject([
    {
      action: 'submit',
      status: 'refused',
      workload_id: 'x',
      workload_type: 'trusted',
      actor: expect.stringMatching(/^key_/),
    },
  ]);
});

test('the OpenAPI document is valid, and a real task fits the schema that it is made from', async () => {
  const { http, client } = await serve();
  expect(await new Validator().validate(await (await http('GET', '/openapi.json')).json())).toEqual({
    valid: true,
  });
  const task = await client.submit(
    { type: 'untrusted', cmd: 'ln -s a b', files: { a: '' }, outputs: ['*'] },
    { wait: '50s' },
  );
  expect(taskSchema.parse(task)).toEqual(task);
});
