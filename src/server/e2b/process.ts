/** Implements E2B's RPC service `process.Process`. */
import * as z from 'zod';
import type { CommandEnd, CommandEvent } from '../../api/sandbox.ts';
import type { SandboxCall } from '../../api/sandbox-calls.ts';
import { CofferdamError } from '../../primitives/errors.ts';
import { validate } from '../../primitives/validate.ts';
import { type RpcMethod, TimedOut } from './connect.ts';
import { NotSupported } from './errors.ts';
import { fromHome, HOME } from './request.ts';

const startRequest = z.object({
  process: z.object({
    cmd: z.string(),
    args: z.array(z.string()).default([]),
    envs: z.record(z.string(), z.string()).default({}),
    cwd: z.string().default(''),
  }),
  pty: z.unknown().optional(),
  // Older SDKs do not send this field, and expect standard input to be open.
  stdin: z.boolean().default(true),
});
const processRequest = z.object({ process: z.object({ pid: z.int() }) });
const inputRequest = processRequest.extend({
  input: z.object({ stdin: z.base64().default(''), pty: z.unknown().optional() }),
});
const signalRequest = processRequest.extend({ signal: z.enum(['SIGNAL_SIGKILL', 'SIGNAL_SIGTERM']) });

export const processMethods: Record<string, RpcMethod> = {
  async Start(message, { call, headers, signal }) {
    const { process, pty, stdin } = validate(startRequest, message);
    if (pty) throw new NotSupported('A pseudo-terminal (pty)');
    const timeout = headers['connect-timeout-ms'];
    const spec = {
      cmd: [process.cmd, ...process.args],
      env: { HOME, ...process.envs },
      cwd: fromHome(process.cwd),
      interactive: stdin,
      timeout: Number(timeout) > 0 ? `${timeout}ms` : undefined,
    };
    return toE2bEvents(await call('run', spec, { signal }));
  },

  Connect: async (message, { call, signal }) =>
    toE2bEvents(await call('follow', validate(processRequest, message).process, { signal })),

  async List(_message, { call }) {
    const processes = (await runningCommands(call)).map(({ pid, cmd, cwd }) => {
      const [program, ...args] = typeof cmd === 'string' ? ['/bin/sh', '-c', cmd] : cmd;
      return { pid, config: { cmd: program, args, cwd } };
    });
    return { processes };
  },

  async SendInput(message, { call, signal }) {
    const { process, input } = validate(inputRequest, message);
    if (input.pty) throw new NotSupported('A pseudo-terminal (pty)');
    await call('input', process, { bytes: [Buffer.from(input.stdin, 'base64')], signal });
    return {};
  },

  async CloseStdin(message, { call }) {
    await call('input', { ...validate(processRequest, message).process, end: true });
    return {};
  },

  async SendSignal(message, { call }) {
    const { process, signal } = validate(signalRequest, message);
    const { end } = await call('kill', {
      ...process,
      signal: signal === 'SIGNAL_SIGTERM' ? 'SIGTERM' : 'SIGKILL',
    });
    if (end) throw new CofferdamError('not_found', `The command ${process.pid} has ended.`);
    return {};
  },
};

const runningCommands = async (call: SandboxCall) =>
  (await call('commands', {})).items.filter(({ end }) => !end);

async function* toE2bEvents(events: AsyncIterable<CommandEvent>): AsyncGenerator<object> {
  for await (const event of events) {
    if (event.event === 'start') yield { event: { start: { pid: event.pid } } };
    else if (event.event === 'end') yield { event: { end: toE2bEnd(event) } };
    else if (event.event !== 'gap') yield { event: { data: { [event.event]: event.base64 } } };
  }
}

function toE2bEnd({ reason, exitCode, signal, error = '' }: CommandEnd): object {
  if (reason === 'timeout') throw new TimedOut(error);
  if (exitCode === null) throw new CofferdamError('unavailable', error);
  const status = signal ? `killed by ${signal}` : `exit status ${exitCode}`;
  return { exitCode, exited: !signal, status, error: exitCode === 0 ? undefined : status };
}
