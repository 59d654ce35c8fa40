/** The file calls of one session. The init makes them, so a path means just what it would to a command. */
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { finished } from 'node:stream/promises';
import type { AuditNote } from '../api/audit-event.ts';
import type { FileInfo } from '../api/sandbox.ts';
import type { Bytes } from '../api/sandbox-calls.ts';
import { CofferdamError, codeOf, messageOf, quote } from '../primitives/errors.ts';
import { MINUTE } from '../primitives/units.ts';
import { Bulkhead } from '../resilience/bulkhead.ts';
import { OverloadedError } from '../resilience/errors.ts';
import type { Channel } from '../runtimes/shared/init/channel.ts';
import { writeTo } from './command.ts';
import { type CallContext, type Handlers, resolvePath, type SandboxSession } from './session.ts';

const MAX_ENTRIES = 10_000;
/** Each may have a window of bytes on its way, and the connection holds only so many. */
const UPLOADS = { name: "The sandbox's line of uploads", slots: 32, maxWaiters: 10_000, maxWaitMs: MINUTE };

type Action = Extract<AuditNote['action'], `file_${string}`>;

export function fileCalls(
  session: SandboxSession,
): Handlers<'read' | 'write' | 'remove' | 'stat' | 'list' | 'mkdir' | 'move'> {
  const { tree } = session.box.init;
  const uploads = new Bulkhead(UPLOADS);

  async function stat(path: string): Promise<FileInfo> {
    const { modifiedMs, ...facts } = await session.ask(`find ${quote(path)}`, tree.stat(path));
    return { name: posix.basename(path), path, ...facts, modifiedAt: new Date(modifiedMs).toISOString() };
  }

  /** Gives the function that audits how the call went. */
  function begin(action: Action, details: object, context: CallContext) {
    const { done } = session.begin(context);
    return (error?: unknown, more?: object) =>
      done({
        action,
        status: error ? 'failure' : 'success',
        error: error ? messageOf(error) : undefined,
        details: { ...details, ...more },
      });
  }

  async function change<T>(action: Action, details: object, context: CallContext, work: () => Promise<T>) {
    const done = begin(action, details, context);
    try {
      return await work();
    } catch (error) {
      done(error);
      throw error;
    } finally {
      done();
    }
  }

  async function* piecesOf(file: Channel, path: string): AsyncGenerator<Buffer> {
    const pieces: AsyncIterator<Buffer> = file[Symbol.asyncIterator]();
    try {
      for (;;) {
        const { done, value } = await session.ask(`read ${quote(path)}`, pieces.next());
        if (done) return;
        yield value;
      }
    } finally {
      file.destroy();
    }
  }

  async function store(path: string, mode: number, bytes: Bytes, onPiece?: (piece: Uint8Array) => void) {
    const [file, doing] = [tree.write(path, mode), `write ${quote(path)}`];
    try {
      for await (const piece of bytes) {
        await session.ask(doing, writeTo(file, piece));
        onPiece?.(piece);
      }
      await session.ask(doing, finished(file.end()));
    } finally {
      file.destroy();
    }
  }

  /** A sandbox's writable folders may be mounts of their own, between which nothing can be renamed. */
  async function move(path: string, to: string): Promise<void> {
    try {
      await session.ask(`move ${quote(path)} to ${quote(to)}`, tree.move(path, to));
    } catch (error) {
      const source = codeOf((error as Error).cause) === 'EXDEV' ? await stat(path) : undefined;
      if (source?.kind !== 'file') throw error;
      await store(to, source.mode, piecesOf(tree.read(path), path));
      await session.ask(`remove ${quote(path)}`, tree.remove(path));
    }
  }

  return {
    stat: ({ path }) => stat(resolvePath(path)),

    async list(request) {
      const path = resolvePath(request.path);
      const names = await session.ask(`list ${quote(path)}`, tree.list(path));
      if (!names || names.length > MAX_ENTRIES)
        throw new CofferdamError(
          'too_large',
          `${quote(path)} has over ${MAX_ENTRIES} entries; list it with a command.`,
        );
      const unlessVanished = (error: CofferdamError) =>
        error.code === 'not_found' ? [] : Promise.reject(error);
      const found = names.sort().map((name) => stat(posix.join(path, name)).catch(unlessVanished));
      return { items: (await Promise.all(found)).flat() };
    },

    async read(request, context) {
      const { signal } = context;
      const [path, tally] = [resolvePath(request.path), newTally()];
      signal?.throwIfAborted();
      const done = begin('file_read', { path }, context);
      const pieces = piecesOf(tree.read(path), path);
      const stop = (error?: unknown) => {
        signal?.removeEventListener('abort', leave);
        done(error, tally.total());
        pieces.return(undefined).catch(() => {});
      };
      const leave = () => stop('The caller left before the end.');
      const next = () =>
        pieces.next().catch((error) => {
          stop(error);
          throw error;
        });
      signal?.addEventListener('abort', leave);
      // Asked for now, so that a file that cannot be read is refused before any reply has begun.
      const first = await next();
      return (async function* () {
        try {
          for (let piece = first; !piece.done; piece = await next()) {
            tally.add(piece.value);
            yield piece.value;
          }
          signal?.throwIfAborted();
          stop();
        } finally {
          leave();
        }
      })();
    },

    async write(request, context) {
      const [path, tally] = [resolvePath(request.path), newTally()];
      const done = begin('file_write', { path }, context);
      const upload = () => store(path, request.executable ? 0o755 : 0o644, context.bytes ?? [], tally.add);
      await uploads.run(upload, context).catch((error) => {
        done(error, tally.total());
        throw error instanceof OverloadedError ? new CofferdamError('rate_limited', error.message) : error;
      });
      done(undefined, tally.total());
      return stat(path);
    },

    mkdir(request, context) {
      const path = resolvePath(request.path);
      return change('file_mkdir', { path }, context, async () => {
        await session.ask(`make the folder ${quote(path)}`, tree.makeDirectory(path));
        return stat(path);
      });
    },

    move(request, context) {
      const [path, to] = [resolvePath(request.path), resolvePath(request.to)];
      return change('file_move', { path, to }, context, () => move(path, to).then(() => stat(to)));
    },

    remove(request, context) {
      const path = resolvePath(request.path);
      return change('file_remove', { path }, context, async () => {
        const removed = await stat(path);
        await session.ask(`remove ${quote(path)}`, tree.remove(path));
        return removed;
      });
    },
  };
}

function newTally() {
  const hash = createHash('sha256');
  let size = 0;
  return {
    add(piece: Uint8Array): void {
      hash.update(piece);
      size += piece.length;
    },
    total: () => ({ size, sha256: hash.copy().digest('hex') }),
  };
}
