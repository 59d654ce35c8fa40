/** Makes the objects that a program holds out of calls by id. */
import { buffer } from 'node:stream/consumers';
import type { CommandSpec } from '../api/sandbox.ts';
import type { Command, CommandOptions, Sandbox, Sandboxes } from '../api/sandbox-api.ts';
import type { SandboxCall, SandboxPort } from '../api/sandbox-calls.ts';
import { commandAt, gather, pidIn } from './command-handle.ts';

export function sandboxesOver(port: SandboxPort): Sandboxes {
  return {
    create: async (spec, options) => sandboxAt(port, (await port.create(spec, options)).id),
    connect: async (id) => sandboxAt(port, (await port.get(id)).id),
    list: (query) => port.list(query),
  };
}

function sandboxAt(port: SandboxPort, id: string): Sandbox {
  const call = port.into(id);
  return {
    id,
    async exec(cmd, { signal, onStart, onStdout, onStderr, ...options } = {}) {
      signal?.throwIfAborted();
      // The start is never cut short, or a command could be left running with no pid to kill it by.
      const leave = new AbortController();
      let command: Command | undefined;
      const abort = () => command && leave.abort(signal?.reason);
      signal?.addEventListener('abort', abort);
      try {
        return await gather(call, await call('run', specOf(cmd, options), { signal: leave.signal }), {
          onStdout,
          onStderr,
          onStart(started) {
            command = started;
            signal?.throwIfAborted();
            onStart?.(started);
          },
        });
      } catch (error) {
        await command?.kill().catch(() => {});
        throw error;
      } finally {
        signal?.removeEventListener('abort', abort);
      }
    },
    async start(cmd, options = {}) {
      return commandAt(call, await pidIn(await call('run', { ...specOf(cmd, options), background: true })));
    },
    command: (pid) => commandAt(call, pid),
    commands: async () => (await call('commands', {})).items,
    files: filesOf(call),
    get: () => port.get(id),
    renew: (lease) => port.renew(id, { lease }),
    remove: () => port.remove(id),
    [Symbol.asyncDispose]: async () => void (await port.remove(id)),
  };
}

function specOf(cmd: CommandSpec['cmd'], { stdin, ...options }: CommandOptions): CommandSpec {
  const content = stdin instanceof Uint8Array ? { base64: Buffer.from(stdin).toString('base64') } : stdin;
  return { ...options, cmd, stdin: content };
}

function filesOf(call: SandboxCall): Sandbox['files'] {
  return {
    read: async (path) => buffer(await call('read', { path })),
    async *stream(path) {
      yield* await call('read', { path });
    },
    write(path, data, options) {
      const whole = typeof data === 'string' ? Buffer.from(data) : data;
      return call('write', { ...options, path }, { bytes: whole instanceof Uint8Array ? [whole] : whole });
    },
    list: async (path) => (await call('list', { path })).items,
    stat: (path) => call('stat', { path }),
    mkdir: (path) => call('mkdir', { path }),
    move: (path, to) => call('move', { path, to }),
    remove: (path) => call('remove', { path }),
  };
}
