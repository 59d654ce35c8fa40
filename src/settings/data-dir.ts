/** The files of the data directory, other than those that the ledger and the runtimes keep there. */

import { randomUUID } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { CofferdamError, codeOf, messageOf } from '../primitives/errors.ts';
import { hasDied, THIS_PROCESS } from '../runtimes/shared/local/owner.ts';
import { readText } from '../runtimes/shared/local/procfs.ts';

export const ledgerPath = (dataDir: string) => join(dataDir, 'ledger.db');
export const secretPath = (dataDir: string) => join(dataDir, 'secret');
export const adminKeyPath = (dataDir: string) => join(dataDir, 'admin.key');
const addressPath = (dataDir: string) => join(dataDir, 'server.json');

/** Runs `work`, and turns a failure into an error that names the data directory and the fix. */
function withDataDirErrors<T>(dataDir: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    const isFull = codeOf(error) === 'ENOSPC';
    const problem = isFull
      ? 'is on a full disk. Free some space'
      : `cannot be used (${messageOf(error)}). Mend that`;
    const message = `The data directory ${dataDir} ${problem}, or set COFFERDAM_DATA_DIR to another.`;
    throw new CofferdamError(isFull ? 'storage_full' : 'unavailable', message);
  }
}

export function makeDataDir(dataDir: string): void {
  withDataDirErrors(dataDir, () => mkdirSync(dataDir, { recursive: true, mode: 0o700 }));
}

/** Reads a file, and creates it first if it is missing. Processes that race to create it all read the same text. */
export function readOrCreate(path: string, create: () => string): string {
  return withDataDirErrors(dirname(path), () => {
    try {
      if (!existsSync(path)) writeAtomically(path, `${create()}\n`, linkSync);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
    return readFileSync(path, 'utf8').trim();
  });
}

/**
 * Writes a file so that nobody sees it half written, and a crash does not lose it. `putInPlace` is `linkSync` to
 * fail if the file exists, or `renameSync` to replace it.
 */
function writeAtomically(path: string, text: string, putInPlace: typeof linkSync): void {
  const temporaryPath = `${path}.${randomUUID()}`;
  try {
    writeFileSync(temporaryPath, text, { mode: 0o600, flush: true });
    putInPlace(temporaryPath, path);
  } finally {
    rmSync(temporaryPath, { force: true });
  }
  const directory = openSync(dirname(path), 'r');
  fsyncSync(directory);
  closeSync(directory);
}

interface ServerAddress {
  url: string;
  /** The server's own certificate, if it speaks TLS. */
  certificate?: string;
}

/** Tells the local CLI where the server is, until the returned function is called. */
export function announceServer(dataDir: string, address: ServerAddress): () => void {
  const path = addressPath(dataDir);
  const text = JSON.stringify({ ...address, owner: THIS_PROCESS });
  withDataDirErrors(dataDir, () => writeAtomically(path, text, renameSync));
  return () => {
    if (readText(path) === text) rmSync(path, { force: true });
  };
}

/**
 * Finds the server that runs on the data directory. The address of a dead server is ignored, because another
 * program may have its port by now and must not be sent our key.
 */
export function findServer(dataDir: string): ServerAddress | undefined {
  const { owner, ...address } = JSON.parse(readText(addressPath(dataDir)) || '{}');
  return owner && !hasDied(owner) ? address : undefined;
}
