import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { Duplex, type Readable, type Writable } from 'node:stream';
import { abortable } from '../../../resilience/wait.ts';
import { Init } from '../init/init.ts';

/** How long an init gets to clear up and leave, before it is killed. */
const GRACE = 2000;
const MAX_COMPLAINT = 2048;

/** What a program gets on a descriptor: these bytes to read, or this file, open. */
export type Attachment = { data: string } | { file: string };

export interface Launched {
  pid: number;
  init: Init;
  /** Resolves once the program has exited. */
  stop(): Promise<void>;
}

/** The program ended before its init spoke; the message is what it said on standard error. */
export class LaunchError extends Error {}

/** Runs a program that ends up as the init, with `attachments` as its descriptors from 3 on. */
export async function launch(
  [program = '', ...args]: string[],
  { cwd, attachments = [] }: { cwd: string; attachments?: Attachment[] },
  signal: AbortSignal,
): Promise<Launched> {
  const extras = attachments.map((attachment) =>
    'file' in attachment ? openSync(attachment.file, 'r') : 'pipe',
  );
  // In a session of its own, so that a Ctrl-C meant for us does not reach it.
  const child = spawn(program, args, {
    cwd,
    env: {},
    detached: true,
    stdio: ['pipe', 'pipe', 'pipe', ...extras],
  });
  for (const extra of extras) if (extra !== 'pipe') closeSync(extra);
  if (child.pid === undefined) throw await new Promise((resolve) => child.once('error', resolve));

  const [stdin, stdout, stderr] = child.stdio as unknown as [Writable, Readable, Readable];
  const exited = new Promise((resolve) => child.once('exit', resolve));
  const silent = new Promise((resolve) => stderr.once('close', resolve));
  let complaint = '';
  stderr.on('data', (text) => {
    complaint = (complaint + text).slice(0, MAX_COMPLAINT);
  });
  for (const stream of child.stdio) stream?.on('error', () => {});
  for (const [index, attachment] of attachments.entries()) {
    if ('data' in attachment) (child.stdio[3 + index] as Writable).end(attachment.data);
  }

  const init = new Init(Duplex.from({ readable: stdout, writable: stdin }));
  const stop = async () => {
    init.close();
    stdin.destroy();
    const timer = setTimeout(() => {
      child.kill('SIGKILL');
      stderr.destroy();
    }, GRACE);
    await Promise.all([exited, silent]);
    clearTimeout(timer);
    for (const stream of child.stdio) stream?.destroy();
  };

  try {
    await abortable(init.ready, signal);
    return { pid: child.pid, init, stop };
  } catch (error) {
    await stop();
    if (signal.aborted) throw error;
    throw new LaunchError(complaint.trim() || `${program} ended with ${child.signalCode ?? child.exitCode}`);
  }
}
