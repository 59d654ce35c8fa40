import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { Duplex, type Readable, type Writable } from 'node:stream';
import { abortable } from '../../../resilience/wait.ts';
import { Init } from '../init/init.ts';

/** How long the init, the program that serves the server's requests in a box, gets to exit before it is killed. */
const EXIT_GRACE_MS = 2000;
const MAX_STDERR_LENGTH = 2048;

/** An extra descriptor for the program: a pipe that holds `data`, or `file` opened for reading. */
export type ExtraDescriptor = { data: string } | { file: string };

export interface LaunchedInit {
  pid: number;
  init: Init;
  /** Closes the connection to the init, and resolves once the program has exited. */
  stop(): Promise<void>;
}

/** The program ended before the init reported that it was ready. The message is its standard error. */
export class LaunchError extends Error {}

/**
 * Runs a program, such as `bwrap`, that ends by running the init, and waits until the init is ready. `attachments`
 * become descriptors 3 and up.
 */
export async function launch(
  [program = '', ...args]: string[],
  { cwd, attachments = [] }: { cwd: string; attachments?: ExtraDescriptor[] },
  signal: AbortSignal,
): Promise<LaunchedInit> {
  const extraStdio = attachments.map((attachment) =>
    'file' in attachment ? openSync(attachment.file, 'r') : 'pipe',
  );
  // `detached` puts the program in its own process group, so a Ctrl-C meant for the server does not reach it.
  const child = spawn(program, args, {
    cwd,
    env: {},
    detached: true,
    stdio: ['pipe', 'pipe', 'pipe', ...extraStdio],
  });
  for (const extra of extraStdio) if (extra !== 'pipe') closeSync(extra);
  if (child.pid === undefined) throw await new Promise((resolve) => child.once('error', resolve));

  const [stdin, stdout, stderr] = child.stdio as unknown as [Writable, Readable, Readable];
  const exited = new Promise((resolve) => child.once('exit', resolve));
  const stderrClosed = new Promise((resolve) => stderr.once('close', resolve));
  let errorOutput = '';
  stderr.on('data', (text) => {
    errorOutput = (errorOutput + text).slice(0, MAX_STDERR_LENGTH);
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
    }, EXIT_GRACE_MS);
    await Promise.all([exited, stderrClosed]);
    clearTimeout(timer);
    for (const stream of child.stdio) stream?.destroy();
  };

  try {
    await abortable(init.ready, signal);
    return { pid: child.pid, init, stop };
  } catch (error) {
    await stop();
    if (signal.aborted) throw error;
    throw new LaunchError(
      errorOutput.trim() || `${program} ended with ${child.signalCode ?? child.exitCode}`,
    );
  }
}
