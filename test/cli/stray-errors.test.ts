import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { cliUser, launch } from '../support/cli.ts';
import { scratchDir } from '../support/scratch.ts';

const WAIT = { wait: '50s' };

const HANDLERS = `
  import { EventEmitter } from 'node:events';
  import { createReadStream } from 'node:fs';
  const fail = (message) => { throw new Error(message); };
  const forever = new Promise(() => {});
  export default (plane) => {
    const faults = {
      timer: () => setTimeout(fail, 1, 'timer'),
      tick: () => process.nextTick(fail, 'tick'),
      microtask: () => queueMicrotask(() => fail('microtask')),
      emitter: () => setImmediate(() => new EventEmitter().emit('error', new Error('emitter'))),
      stream: () => createReadStream('no-such-stream'),
      promise: () => Promise.reject({ message: 'promise' }),
      null: () => setTimeout(() => { throw null; }),
      call: () => plane.get('no-such-call'),
    };
    let open;
    const opened = new Promise((resolve) => { open = resolve; });
    plane.register('healthy', () => opened, { slots: 5 });
    plane.register('open', () => open('done'));
    plane.register('faulty', async (fault) => { await plane.whoami(); faults[fault](); await forever; });
    plane.register('late', () => { opened.then(() => setTimeout(fail, 1, 'late')); });
    plane.register('listener', (_, { signal }) => {
      signal.addEventListener('abort', () => fail('listener'));
      return forever;
    });
    plane.register('blocking', async () => {
      await plane.whoami();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2100);
    });
    process.on('SIGUSR2', () => fail('of no handler'));
    process.on('SIGHUP', () => Promise.reject(new Error('forgotten by no handler')));
  };`;

async function serveHandlers() {
  const { cwd, serve, cli } = cliUser();
  writeFileSync(join(cwd, 'handlers.mjs'), HANDLERS);
  const server = await serve({}, { args: ['--handlers', 'handlers.mjs'] });
  const logged = (id, msg) => server.printed(new RegExp(`"id":"${id}".*"msg":"${msg}"`));
  return { ...server, cli, logged };
}

test("a stray error fails only its own handler's attempt, and the log names it", async () => {
  const { client, cli, logged } = await serveHandlers();
  const sandbox = await client.sandboxes.create();
  const healthy = await client.submitAll(Array(5).fill({ type: 'healthy' }));
  await expect
    .poll(async () => (await client.list({ type: 'healthy', state: 'running' })).items)
    .toHaveLength(5);
  expect((await client.submit({ id: 'late', type: 'late' }, WAIT)).state).toBe('completed');

  for (const id of ['timer', 'tick', 'microtask', 'emitter', 'stream', 'promise', 'null', 'call']) {
    expect(await client.submit({ id, type: 'faulty', payload: id, maxRetries: 0 }, WAIT)).toMatchObject({
      state: 'dead',
      result: { reason: 'error', error: expect.stringContaining(id) },
    });
    await logged(id, 'a handler raised a stray error');
  }
  const listener = await client.submit(
    { id: 'listener', type: 'listener', timeout: '10ms', maxRetries: 0 },
    WAIT,
  );
  expect(listener.result.reason).toBe('timeout');
  await logged('listener', 'a handler raised a stray error[^"]*');

  await client.submit({ type: 'open' });
  await logged('late', 'a handler raised a stray error after its attempt had ended');
  for (const { id } of healthy)
    expect(await client.get(id, WAIT)).toMatchObject({ state: 'completed', attempt: 1 });
  expect((await sandbox.exec('echo alive')).stdout).toBe('alive\n');
  expect((await cli(['get', 'timer'])).stdout).toMatch(/\nthrown +Error: timer\n +at .*handlers\.mjs:/);
});

test('a handler that blocks the event loop after an await is named, and its neighbour is not', async () => {
  const { client, printed } = await serveHandlers();
  await client.submit({ id: 'neighbour', type: 'healthy' });
  await client.submit({ id: 'first', type: 'blocking' });
  await printed(/"suspects":\[{"id":"first".*"msg":"the event loop was blocked/);
  await client.submit({ id: 'blocker', type: 'blocking' });
  await printed(/"culprits":\[{"id":"blocker"[^}]*}\],"msg":"the event loop was blocked/);
});

test('the server logs a rejection that belongs to no handler, and exits at such an exception', async () => {
  const { client, child, printed, done } = await serveHandlers();
  await client.submit({ type: 'faulty', payload: 'microtask', maxRetries: 0 }, WAIT);
  child.kill('SIGHUP');
  await printed(/forgotten by no handler.*an unhandled rejection/);
  child.kill('SIGUSR2');
  expect(await done).toMatchObject({ code: 1, stderr: expect.stringContaining('Error: of no handler') });
});

describe('in a program', () => {
  function runProgram(options, body) {
    const source = `
      import { createControlPlane } from '${pathToFileURL(packagePath('dist/index.js'))}';
      const events = ['uncaughtException', 'uncaughtExceptionMonitor', 'unhandledRejection'];
      const listeners = () => events.flatMap((event) => process.listeners(event)).length;
      const fail = (message) => { throw new Error(message); };
      let onLog = () => {};
      const log = (_, message) => onLog(message);
      const logger = { debug: log, info: log, warn: log, error: log };
      const options = { dataDir: '${scratchDir()}', sandboxes: { warm: 0 }, logger, ...${JSON.stringify(options)} };
      const plane = await createControlPlane(options);
      const run = (handler) => {
        plane.register('job', handler);
        return plane.submit({ type: 'job', maxRetries: 0 }, { wait: '50s' });
      };
      ${body}`;
    return launch([process.execPath, '--input-type=module', '-e', source]).done;
  }
  const RUN_FAULTY_HANDLER = `console.log((await run(() => new Promise(() => setTimeout(fail, 1, 'stray')))).result.error);`;

  test('no listener is added to the process without catchStrayErrors', async () => {
    expect(await runProgram({}, `console.log(listeners()); ${RUN_FAULTY_HANDLER}`)).toMatchObject({
      code: 1,
      stdout: '0\n',
    });
  });

  test('catchStrayErrors stays in effect until the plane closes', async () => {
    const body = `${RUN_FAULTY_HANDLER} await plane.close(); console.log(listeners());`;
    expect(await runProgram({ catchStrayErrors: true }, body)).toMatchObject({
      code: 0,
      stdout: 'stray\n0\n',
    });
  });

  test("the program's own rejection still ends it", async () => {
    const body = `${RUN_FAULTY_HANDLER} Promise.reject(new Error('its own'));`;
    expect(await runProgram({ catchStrayErrors: true }, body)).toMatchObject({
      code: 1,
      stdout: 'stray\n',
      stderr: expect.stringContaining('Error: its own'),
    });
  });

  test.each([
    ['its logger', `onLog = (message) => message === 'hello' && setTimeout(fail, 1, 'not the handler');`],
    [
      'its call',
      `plane.on('task.received', ({ id }) => id === 'child' && void setTimeout(fail, 1, 'not the handler'));`,
    ],
  ])('a handler is not blamed for an error in code that %s triggers', async (_, setUp) => {
    const body = `${setUp}
      await run(async (_, { logger }) => {
        logger.info({}, 'hello');
        await plane.submit({ id: 'child', type: 'job', delay: '1h' });
        await new Promise(() => {});
      });
      await plane.close();`;
    expect(await runProgram({ catchStrayErrors: true }, body)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Error: not the handler'),
    });
  });
});
