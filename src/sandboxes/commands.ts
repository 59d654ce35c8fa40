/**
 * The calls that start, follow and stop commands during one session, which is one connection to a sandbox's box.
 */
import type { Writable } from 'node:stream';
import type { CommandEvent, CommandSpec } from '../api/sandbox.ts';
import type { ValidatedRequest } from '../api/sandbox-calls.ts';
import { fingerprint } from '../api/snapshot.ts';
import { bytesOf } from '../api/spec.ts';
import { truncateToBytes } from '../primitives/bytes.ts';
import { CofferdamError, messageOf } from '../primitives/errors.ts';
import { formatSize, KiB, MiB } from '../primitives/units.ts';
import { RunningCommand } from './command.ts';
import { type CallContext, type CallHandlers, resolvePath, type SandboxSession } from './session.ts';

const MAX_RUNNING_COMMANDS = 64;
const MAX_ENDED_COMMANDS = 16;
const MAX_UNREAD_INPUT_BYTES = 16 * MiB;
const MAX_SHOWN_COMMAND_BYTES = 4 * KiB;

export function commandCalls(
  session: SandboxSession,
): CallHandlers<'run' | 'commands' | 'follow' | 'input' | 'kill'> {
  const { init } = session.box;
  /** The running commands and the most recently ended ones, by pid. */
  const commands = new Map<number, RunningCommand>();
  const finishedCommands: RunningCommand[] = [];
  const openInputs = new Set<Writable>();
  let runningCount = 0;
  session.ending.then(() => {
    for (const { output } of commands.values()) output.release();
  });

  function find(pid: number): RunningCommand {
    const command = commands.get(pid);
    if (command) return command;
    throw new CofferdamError('not_found', `The sandbox has no command with the pid ${pid}.`);
  }

  /** Throws if the commands have too much unread input, which stays in the server's memory until they read it. */
  function checkRoomForInput(): void {
    let unread = 0;
    for (const input of openInputs) unread += input.writableLength;
    if (unread < MAX_UNREAD_INPUT_BYTES) return;
    const message = `The sandbox's commands have over ${formatSize(MAX_UNREAD_INPUT_BYTES)} of input still to read.`;
    throw new CofferdamError('rate_limited', message);
  }

  async function spawn(spec: ValidatedRequest<'run'>): Promise<RunningCommand> {
    const { cmd, env, cwd = '.', stdin, interactive, timeout } = spec;
    if (stdin) checkRoomForInput();
    const argv = typeof cmd === 'string' ? ['/bin/sh', '-c', cmd] : cmd;
    const absoluteCwd = resolvePath(cwd);
    const spawned = init.spawn(argv, { ...session.box.env, ...session.env, ...env }, absoluteCwd);
    openInputs.add(spawned.stdin.once('close', () => openInputs.delete(spawned.stdin)));
    if (stdin) spawned.stdin.write(bytesOf(stdin));
    if (!interactive) spawned.stdin.end();
    const pid = await session.awaitInit('start the command', init.lastPid());
    const info = {
      pid,
      cmd: abbreviate(cmd),
      cwd: absoluteCwd,
      startedAt: new Date().toISOString(),
      end: null,
    };
    return new RunningCommand(session, spawned, info, timeout);
  }

  function track(command: RunningCommand): void {
    commands.set(command.info.pid, command);
    command.finished.then(() => {
      runningCount--;
      finishedCommands.push(command);
      const oldest = finishedCommands.length > MAX_ENDED_COMMANDS ? finishedCommands.shift() : undefined;
      // A newer command may have been given the same pid.
      if (oldest && commands.get(oldest.info.pid) === oldest) commands.delete(oldest.info.pid);
    });
  }

  async function start(spec: ValidatedRequest<'run'>, context: CallContext): Promise<RunningCommand> {
    if (runningCount >= MAX_RUNNING_COMMANDS)
      throw new CofferdamError('rate_limited', `A sandbox may run ${MAX_RUNNING_COMMANDS} commands at once.`);
    const { note, done } = session.beginAuditedCall(context);
    const details = auditDetailsOf(spec);
    runningCount++;
    const command = await spawn(spec).catch((error) => {
      runningCount--;
      done({ action: 'command_start', status: 'failure', error: messageOf(error), details });
      throw error;
    });
    const { pid } = command.info;
    note({ action: 'command_start', status: 'success', details: { pid, ...details } });
    Promise.all([command.ended, command.finished]).then(([{ error, ...end }]) => {
      const status = end.exitCode === 0 ? 'success' : 'failure';
      done({ action: 'command_end', status, error, details: { pid, ...end } });
    });
    track(command);
    return command;
  }

  return {
    async run(spec, context) {
      const { info, output } = await start(spec, context);
      return spec.background ? singleEvent({ event: 'start', pid: info.pid }) : output.read(context.signal);
    },
    commands: async () => ({ items: [...commands.values()].map(({ info }) => ({ ...info })) }),
    follow: async ({ pid }, { signal }) => find(pid).output.read(signal),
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

async function* singleEvent(event: CommandEvent): AsyncGenerator<CommandEvent> {
  yield event;
}

/** Cuts a long command down to its beginning, for lists and for the audit log. */
function abbreviate(cmd: CommandSpec['cmd']): CommandSpec['cmd'] {
  const line = typeof cmd === 'string' ? cmd : JSON.stringify(cmd);
  return Buffer.byteLength(line) > MAX_SHOWN_COMMAND_BYTES
    ? `${truncateToBytes(line, MAX_SHOWN_COMMAND_BYTES)}...`
    : cmd;
}

function auditDetailsOf({ cmd, env, cwd, stdin, timeout }: ValidatedRequest<'run'>) {
  const names = env && Object.keys(env);
  return {
    cmd: abbreviate(cmd),
    cmdSha256: abbreviate(cmd) === cmd ? undefined : fingerprint(Buffer.from(JSON.stringify(cmd))).sha256,
    env: names && abbreviate(names),
    cwd,
    stdin: stdin === undefined ? undefined : fingerprint(bytesOf(stdin)),
    timeoutMs: timeout,
  };
}
