/**
 * Starts sandboxes through a small helper process, which is faster than forking the server. native/enter/spawner.c
 * explains how.
 */
import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import { constants, endianness } from 'node:os';
import { createInterface } from 'node:readline';
import { messageOf } from '../../../primitives/errors.ts';
import { type Deferred, deferred } from '../../../resilience/wait.ts';
import type { ExtraDescriptor, ProgramEnd, StartedProgram } from './launch.ts';
import { signalIfAlive } from './procfs.ts';

/** The helper exits when it has had no program for this long, so that an idle server has no helper. */
const LINGER_MS = 2000;
const START_TIMEOUT_MS = 60_000;
const REPORT_TIMEOUT_MS = 3000;
/** This is the longest name that an abstract socket can have. */
const SOCKET_NAME_LENGTH = 107;

interface Request {
  /** This resolves once the program has a `pid`, or has failed to start. */
  started: Deferred<void>;
  pid?: number;
  ended: Deferred<ProgramEnd>;
}

export class Spawner {
  readonly #enter: () => string;
  #helper?: Helper;

  /** `enter` gives the path of native/enter. */
  constructor(enter: () => string) {
    this.#enter = enter;
  }

  /** Runs native/enter with these arguments, in `/`. `attachments` become descriptors 3 and up. */
  start(args: string[], attachments: ExtraDescriptor[]): Promise<StartedProgram> {
    if (!this.#helper?.isOpen) this.#helper = new Helper(this.#enter());
    return this.#helper.start(args, attachments);
  }
}

function encodeRequest(id: string, args: string[], attachments: ExtraDescriptor[]): Buffer {
  const attached = attachments.map((each) => ('file' in each ? `f${each.file}` : `d${each.data}`));
  const texts = [id, `${attached.length}`, ...attached, ...args];
  if (texts.some((text) => text.includes('\0'))) throw new Error("A sandbox's arguments may not hold a NUL.");
  const request = Buffer.from(`....${texts.join('\0')}\0`);
  request[`writeUInt32${endianness()}`](request.length - 4);
  return request;
}

function describeStatus(status: number): string {
  const signal = Object.entries(constants.signals).find(([, number]) => number === (status & 0x7f));
  return signal?.[0] ?? `${status >> 8}`;
}

class Helper {
  isOpen = true;
  readonly #socketName = `cofferdam-${randomBytes(16).toString('hex')}`.padEnd(SOCKET_NAME_LENGTH, '-');
  readonly #child: ChildProcessByStdio<Socket, Socket, Socket>;
  readonly #listening = deferred<boolean>();
  readonly #requests = new Map<string, Request>();
  #lastId = 0;
  #lingerTimer?: NodeJS.Timeout;

  constructor(enter: string) {
    // `detached` puts the helper in its own process group, so a Ctrl-C meant for the server does not reach it.
    const child = spawn(enter, ['-s', this.#socketName], { cwd: '/', env: {}, detached: true });
    this.#child = child as ChildProcessByStdio<Socket, Socket, Socket>;
    let errorOutput = '';
    child.on('error', (error) => this.#fail(messageOf(error), 'an error'));
    child.on('close', (code, signal) => this.#fail(errorOutput, `${signal ?? code}`));
    if (child.pid === undefined) return;
    child.stderr.on('data', (text) => {
      errorOutput = `${text}`;
    });
    child.stdin.on('error', () => {});
    createInterface(child.stdout).on('line', (line) => this.#onReport(line));
  }

  async start(args: string[], attachments: ExtraDescriptor[]): Promise<StartedProgram> {
    const id = `${++this.#lastId}`;
    const bytes = encodeRequest(id, args, attachments);
    const request: Request = { started: deferred(), ended: deferred() };
    this.#requests.set(id, request);
    this.#setBusy(true);

    // A helper that is stuck gets no more requests, but keeps its sandboxes.
    const giveUp = setTimeout(() => {
      this.isOpen = false;
      this.#listening.resolve(false);
      this.#end(id, { errorOutput: 'its launcher does not answer', status: '' });
    }, START_TIMEOUT_MS);
    const stream = (await this.#listening.promise) ? connect(`\0${this.#socketName}`) : undefined;
    stream?.on('error', () => {}).write(bytes);
    stream?.once('close', () => this.#endIfUnreported(id));
    await request.started.promise;
    clearTimeout(giveUp);
    const { pid } = request;
    if (stream && pid !== undefined) return { pid, stream, ended: request.ended.promise };

    stream?.destroy();
    const { errorOutput, status } = await request.ended.promise;
    throw new Error(
      `A sandbox could not be started: ${errorOutput.trim() || `its launcher ended with ${status}`}.`,
    );
  }

  /** The program's end is reported soon after its stream has closed, unless its monitor is dead or never began. */
  #endIfUnreported(id: string): void {
    const request = this.#requests.get(id);
    if (!request) return;
    const timer = setInterval(() => {
      const { pid } = request;
      if (pid === undefined || !signalIfAlive(pid, 0))
        this.#end(id, { errorOutput: '', status: 'no report' });
    }, REPORT_TIMEOUT_MS);
    request.ended.promise.then(() => clearInterval(timer));
  }

  #onReport(line: string): void {
    const [kind, id = '', number, hex = ''] = line.split(' ');
    const request = this.#requests.get(id);
    if (kind === 'listening') {
      this.#listening.resolve(true);
    } else if (kind === 'started' && request) {
      request.pid = Number(number);
      request.started.resolve();
    } else if (kind === 'ended') {
      this.#end(id, { status: describeStatus(Number(number)), errorOutput: `${Buffer.from(hex, 'hex')}` });
    }
  }

  #end(id: string, end: ProgramEnd): void {
    const request = this.#requests.get(id);
    request?.started.resolve();
    request?.ended.resolve(end);
    if (this.#requests.delete(id) && this.#requests.size === 0) this.#setBusy(false);
  }

  /** The helper has gone, and its sandboxes have died with it. */
  #fail(errorOutput: string, status: string): void {
    this.isOpen = false;
    this.#listening.resolve(false);
    for (const id of this.#requests.keys()) this.#end(id, { errorOutput, status });
  }

  /** An idle helper does not keep the process alive. */
  #setBusy(isBusy: boolean): void {
    const child = this.#child;
    for (const handle of [child, child.stdin, child.stdout, child.stderr])
      handle?.[isBusy ? 'ref' : 'unref']();
    clearTimeout(this.#lingerTimer);
    if (isBusy) return;
    this.#lingerTimer = setTimeout(() => {
      this.isOpen = false;
      child.stdin?.destroy();
    }, LINGER_MS).unref();
  }
}
