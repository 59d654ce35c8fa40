/**
 * Builds the `Sandbox` objects that programs use. They wrap a `SandboxPort`, an interface (not a network port)
 * that offers the same operations as functions that take a sandbox's id.
 */
import { buffer } from 'node:stream/consumers';
import type { CommandSpec } from '../api/sandbox.ts';
import type { Command, CommandOptions, Sandbox, Sandboxes } from '../api/sandbox-api.ts';
import type { SandboxCall, SandboxPort } from '../api/sandbox-calls.ts';
import { collectOutcome, commandHandle, readPid } from './command-handle.ts';

export function createSandboxesApi(port: SandboxPort): Sandboxes {
  return {
    create: async (spec, options) => sandboxHandle(port, (await port.create(spec, options)).id),
    connect: async (id) => sandboxHandle(port, (await port.get(id)).id),
    list: (query) => port.list(query),
  };
}

function sandboxHandle(port: SandboxPort, id: string): Sandbox {
  const call = port.into(id);
  return {
    id,
    async exec(cmd, { signal, onStart, onStdout, onStderr, ...options } = {}) {
      signal?.throwIfAborted();
      // An abort takes effect only once the command has started. Otherwise the command could be left running, with
      // no pid to kill it by.
      const stopFollowing = new AbortController();
      let command: Command | undefined;
      const abort = () => {
        if (command) stopFollowing.abort(signal?.reason);
      };
      signal?.addEventListener('abort', abort);
      try {
        return await collectOutcome(
          call,
          await call('run', toCommandSpec(cmd, options), { signal: stopFollowing.signal }),
          {
            onStdout,
            onStderr,
            onStart(started) {
              command = started;
              signal?.throwIfAborted();
              onStart?.(started);
            },
          },
        );
      } catch (error) {
        await command?.kill().catch(() => {});
        throw error;
      } finally {
        signal?.removeEventListener('abort', abort);
      }
    },
    async start(cmd, options = {}) {
      return commandHandle(
        call,
        await readPid(await call('run', { ...toCommandSpec(cmd, options), background: true })),
      );
    },
    command: (pid) => commandHandle(call, pid),
    commands: async () => (await call('commands', {})).items,
    files: filesHandle(call),
    get: () => port.get(id),
    renew: (lease) => port.renew(id, { lease }),
    remove: () => port.remove(id),
    [Symbol.asyncDispose]: async () => void (await port.remove(id)),
  };
}

function toCommandSpec(cmd: CommandSpec['cmd'], { stdin, ...options }: CommandOptions): CommandSpec {
  const content = stdin instanceof Uint8Array ? { base64: Buffer.from(stdin).toString('base64') } : stdin;
  return { ...options, cmd, stdin: content };
}

function filesHandle(call: SandboxCall): Sandbox['files'] {
  return {
    read: async (path) => buffer(await call('read', { path })),
    async *stream(path) {
      yield* await call('read', { path });
    },
    write(path, data, options) {
      const content = typeof data === 'string' ? Buffer.from(data) : data;
      return call(
        'write',
        { ...options, path },
        { bytes: content instanceof Uint8Array ? [content] : content },
      );
    },
    list: async (path) => (await call('list', { path })).items,
    stat: (path) => call('stat', { path }),
    mkdir: (path) => call('mkdir', { path }),
    move: (path, to) => call('move', { path, to }),
    remove: (path) => call('remove', { path }),
  };
}
