/** The commands of one session. */
import type { Writable } from 'node:stream';
import type { CommandEvent, CommandSpec } from '../api/sandbox.ts';
import type { Checked } from '../api/sandbox-calls.ts';
import { fingerprint } from '../api/snapshot.ts';
import { bytesOf } from '../api/spec.ts';
import { truncateToBytes } from '../primitives/bytes.ts';
import { CofferdamError, messageOf } from '../primitives/errors.ts';
import { formatSize, KiB, MiB } from '../primitives/units.ts';
import { RunningCommand } from './command.ts';
import { type CallContext, type Handlers, resolvePath, type SandboxSession } from './session.ts';

const MAX_RUNNING = 64;
const MAX_ENDED = 16;
const MAX_UNREAD = 16 * MiB;
const MAX_SHOWN = 4 * KiB;

export function commandCalls(
  session: SandboxSession,
): Handlers<'run' | 'commands' | 'follow' | 'input' | 'kill'> {
  const { init } = session.box;
  /** By pid. */
  const commands = new Map<number, RunningCommand>();
  const finished: RunningCommand[] = [];
  const inputs = new Set<Writable>();
  let running = 0;
  session.ending.then(() => {
    for (const { tape } of commands.values()) tape.release();
  });

  function find(pid: number): RunningCommand {
    const command = commands.get(pid);
    if (command) return command;
    throw new CofferdamError('not_found', `The sandbox has no command with the pid ${pid}.`);
  }

  /** Input waits in our memory until its command reads it. */
  function checkRoomForInput(): void {
    let unread = 0;
    for (const input of inputs) unread += input.writableLength;
    if (unread < MAX_UNREAD) return;
    const message = `The sandbox's commands have over ${formatSize(MAX_UNREAD)} of input still to read.`;
    throw new CofferdamError('rate_limited', message);
  }

  async function spawn(spec: Checked<'run'>): Promise<RunningCommand> {
    const { cmd, env, cwd = '.', stdin, interactive, timeout } = spec;
    if (stdin) checkRoomForInput();
    const [argv, folder] = [typeof cmd === 'string' ? ['/bin/sh', '-c', cmd] : cmd, resolvePath(cwd)];
    const spawned = init.spawn(argv, { ...session.box.env, ...session.env, ...env }, folder);
    inputs.add(spawned.stdin.once('close', () => inputs.delete(spawned.stdin)));
    if (stdin) spawned.stdin.write(bytesOf(stdin));
    if (!interactive) spawned.stdin.end();
    const pid = await session.ask('start the command', init.lastPid());
    const info = { pid, cmd: shown(cmd), cwd: folder, startedAt: new Date().toISOString(), end: null };
    return new RunningCommand(session, spawned, info, timeout);
  }

  function keep(command: RunningCommand): void {
    commands.set(command.info.pid, command);
    command.finished.then(() => {
      running--;
      const oldest = finished.push(command) > MAX_ENDED && finished.shift();
      if (oldest && commands.get(oldest.info.pid) === oldest) commands.delete(oldest.info.pid);
    });
  }

  async function start(spec: Checked<'run'>, context: CallContext): Promise<RunningCommand> {
    if (running >= MAX_RUNNING)
      throw new CofferdamError('rate_limited', `A sandbox may run ${MAX_RUNNING} commands at once.`);
    const { note, done } = session.begin(context);
    const details = detailsOf(spec);
    running++;
    const command = await spawn(spec).catch((error) => {
      running--;
      done({ action: 'command_start', status: 'failure', error: messageOf(error), details });
      throw error;
    });
    const { pid } = command.info;
    note({ action: 'command_start', status: 'success', details: { pid, ...details } });
    Promise.all([command.ended, command.finished]).then(([{ error, ...end }]) => {
      const status = end.exitCode === 0 ? 'success' : 'failure';
      done({ action: 'command_end', status, error, details: { pid, ...end } });
    });
    keep(command);
    return command;
  }

  return {
    async run(spec, context) {
      const { info, tape } = await start(spec, context);
      return spec.background ? only({ event: 'start', pid: info.pid }) : tape.read(context.signal);
    },
    commands: async () => ({ items: [...commands.values()].map(({ info }) => ({ ...info })) }),
    follow: async ({ pid }, { signal }) => find(pid).tape.read(signal),
    async input({ pid, end }, context) {
      const command = find(pid);
      if (context.bytes) checkRoomForInput();
      await command.input(context, end);
      return { ...command.info };
    },
    async kill({ pid, signal }) {
      const command = find(pid);
      command.kill(signal);
      return { ...command.info };
    },
  };
}

async function* only(event: CommandEvent): AsyncGenerator<CommandEvent> {
  yield event;
}

/** A long command is shown and audited by its start. */
function shown(cmd: CommandSpec['cmd']): CommandSpec['cmd'] {
  const line = typeof cmd === 'string' ? cmd : JSON.stringify(cmd);
  return Buffer.byteLength(line) > MAX_SHOWN ? `${truncateToBytes(line, MAX_SHOWN)}...` : cmd;
}

function detailsOf({ cmd, env, cwd, stdin, timeout }: Checked<'run'>) {
  const names = env && Object.keys(env);
  return {
    cmd: shown(cmd),
    cmdSha256: shown(cmd) === cmd ? undefined : fingerprint(Buffer.from(JSON.stringify(cmd))).sha256,
    env: names && shown(names),
    cwd,
    stdin: stdin === undefined ? undefined : fingerprint(bytesOf(stdin)),
    timeoutMs: timeout,
  };
}
