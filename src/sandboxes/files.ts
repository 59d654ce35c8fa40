/**
 * The file calls of one session, which is one connection to a sandbox's box. The init, the process in the box that
 * also starts its commands, carries them out, so a path means exactly what it would to a command.
 */
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { finished } from 'node:stream/promises';
import type { AuditNote } from '../api/audit-event.ts';
import type { FileInfo } from '../api/sandbox.ts';
import type { ByteSource } from '../api/sandbox-calls.ts';
import { CofferdamError, codeOf, messageOf, quote } from '../primitives/errors.ts';
import { MINUTE } from '../primitives/units.ts';
import { Bulkhead } from '../resilience/bulkhead.ts';
import { OverloadedError } from '../resilience/errors.ts';
import type { Channel } from '../runtimes/shared/init/channel.ts';
import { writeTo } from './command.ts';
import { type CallContext, type CallHandlers, resolvePath, type SandboxSession } from './session.ts';

const MAX_LISTED_ENTRIES = 10_000;
/**
 * Limits how many uploads run at once. Each may have a full flow-control window of bytes in flight, and the
 * connection to the box can buffer only a limited number of such windows.
 */
const UPLOAD_LIMITS = {
  name: "The sandbox's line of uploads",
  slots: 32,
  maxWaiters: 10_000,
  maxWaitMs: MINUTE,
};

type FileAction = Extract<AuditNote['action'], `file_${string}`>;

export function fileCalls(
  session: SandboxSession,
): CallHandlers<'read' | 'write' | 'remove' | 'stat' | 'list' | 'mkdir' | 'move'> {
  const { files } = session.box.init;
  const uploads = new Bulkhead(UPLOAD_LIMITS);

  async function stat(path: string): Promise<FileInfo> {
    const { modifiedMs, ...facts } = await session.awaitInit(`find ${quote(path)}`, files.stat(path));
    return { name: posix.basename(path), path, ...facts, modifiedAt: new Date(modifiedMs).toISOString() };
  }

  /** Begins an audited call, and returns the function that records its outcome. */
  function beginAudit(action: FileAction, details: object, context: CallContext) {
    const { done } = session.beginAuditedCall(context);
    return (error?: unknown, more?: object) =>
      done({
        action,
        status: error ? 'failure' : 'success',
        error: error ? messageOf(error) : undefined,
        details: { ...details, ...more },
      });
  }

  async function auditChange<T>(
    action: FileAction,
    details: object,
    context: CallContext,
    work: () => Promise<T>,
  ) {
    const done = beginAudit(action, details, context);
    try {
      return await work();
    } catch (error) {
      done(error);
      throw error;
    } finally {
      // Record a success. After a failure this has no effect, because only the first outcome is recorded.
      done();
    }
  }

  async function* readChunks(file: Channel, path: string): AsyncGenerator<Buffer> {
    const chunks: AsyncIterator<Buffer> = file[Symbol.asyncIterator]();
    try {
      for (;;) {
        const { done, value } = await session.awaitInit(`read ${quote(path)}`, chunks.next());
        if (done) return;
        yield value;
      }
    } finally {
      file.destroy();
    }
  }

  async function writeChunks(
    path: string,
    mode: number,
    bytes: ByteSource,
    onChunk?: (chunk: Uint8Array) => void,
  ) {
    const file = files.write(path, mode);
    const operation = `write ${quote(path)}`;
    try {
      for await (const chunk of bytes) {
        await session.awaitInit(operation, writeTo(file, chunk));
        onChunk?.(chunk);
      }
      await session.awaitInit(operation, finished(file.end()));
    } finally {
      file.destroy();
    }
  }

  /**
   * Moves a path. A sandbox's writable folders may be separate mounts, and a rename cannot cross mounts, so in
   * that case a file is copied and then removed.
   */
  async function move(path: string, to: string): Promise<void> {
    try {
      await session.awaitInit(`move ${quote(path)} to ${quote(to)}`, files.move(path, to));
    } catch (error) {
      const source = codeOf((error as Error).cause) === 'EXDEV' ? await stat(path) : undefined;
      if (source?.kind !== 'file') throw error;
      await writeChunks(to, source.mode, readChunks(files.read(path), path));
      await session.awaitInit(`remove ${quote(path)}`, files.remove(path));
    }
  }

  return {
    stat: ({ path }) => stat(resolvePath(path)),

    async list(request) {
      const path = resolvePath(request.path);
      const names = await session.awaitInit(`list ${quote(path)}`, files.list(path));
      if (!names || names.length > MAX_LISTED_ENTRIES)
        throw new CofferdamError(
          'too_large',
          `${quote(path)} has over ${MAX_LISTED_ENTRIES} entries; list it with a command.`,
        );
      const skipIfRemoved = (error: CofferdamError) =>
        error.code === 'not_found' ? [] : Promise.reject(error);
      const found = names.sort().map((name) => stat(posix.join(path, name)).catch(skipIfRemoved));
      return { items: (await Promise.all(found)).flat() };
    },

    async read(request, context) {
      const { signal } = context;
      const path = resolvePath(request.path);
      const digest = createFileDigest();
      signal?.throwIfAborted();
      const done = beginAudit('file_read', { path }, context);
      const chunks = readChunks(files.read(path), path);
      const finishRead = (error?: unknown) => {
        signal?.removeEventListener('abort', onCallerLeft);
        done(error, digest.total());
        chunks.return(undefined).catch(() => {});
      };
      const onCallerLeft = () => finishRead('The caller left before the end.');
      const next = () =>
        chunks.next().catch((error) => {
          finishRead(error);
          throw error;
        });
      signal?.addEventListener('abort', onCallerLeft);
      // The first chunk is read now, so that an unreadable file is refused before the reply has begun.
      const first = await next();
      return (async function* () {
        try {
          for (let chunk = first; !chunk.done; chunk = await next()) {
            digest.add(chunk.value);
            yield chunk.value;
          }
          signal?.throwIfAborted();
          finishRead();
        } finally {
          // If the caller stopped reading early, record that as a failure. Otherwise an outcome has been recorded
          // already, and this has no effect.
          onCallerLeft();
        }
      })();
    },

    async write(request, context) {
      const path = resolvePath(request.path);
      const digest = createFileDigest();
      const done = beginAudit('file_write', { path }, context);
      const upload = () =>
        writeChunks(path, request.executable ? 0o755 : 0o644, context.bytes ?? [], digest.add);
      await uploads.run(upload, context).catch((error) => {
        done(error, digest.total());
        throw error instanceof OverloadedError ? new CofferdamError('rate_limited', error.message) : error;
      });
      done(undefined, digest.total());
      return stat(path);
    },

    mkdir(request, context) {
      const path = resolvePath(request.path);
      return auditChange('file_mkdir', { path }, context, async () => {
        await session.awaitInit(`make the folder ${quote(path)}`, files.makeDirectory(path));
        return stat(path);
      });
    },

    move(request, context) {
      const path = resolvePath(request.path);
      const to = resolvePath(request.to);
      return auditChange('file_move', { path, to }, context, () => move(path, to).then(() => stat(to)));
    },

    remove(request, context) {
      const path = resolvePath(request.path);
      return auditChange('file_remove', { path }, context, async () => {
        const removed = await stat(path);
        await session.awaitInit(`remove ${quote(path)}`, files.remove(path));
        return removed;
      });
    },
  };
}

/** Computes the size and hash of the bytes that pass through a call, for its audit event. */
function createFileDigest() {
  const hash = createHash('sha256');
  let size = 0;
  return {
    add(chunk: Uint8Array): void {
      hash.update(chunk);
      size += chunk.length;
    },
    total: () => ({ size, sha256: hash.copy().digest('hex') }),
  };
}
