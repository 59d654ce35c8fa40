import { accessSync, constants } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';
import { nativeProgram, type Program } from '../native.ts';
import { type Cgroups, findCgroups } from './cgroup-parent.ts';
import { Spawner } from './spawner.ts';

/** The facts about this machine that all local runtimes need. */
export interface LocalHost {
  dataDir: string;
  cgroups: Cgroups;
  /**
   * The user that sandboxes run as. It is set only if the server is root, since a sandbox must never run as root.
   */
  sandboxUid?: number;
  /** Returns the path of one of the programs in native/. */
  program(name: Program): string;
  spawner: Spawner;
}

export function describeHost(options: { dataDir: string; cgroups: boolean; sandboxUid: number }): LocalHost {
  const { dataDir } = options;
  const program = (name: Program) => nativeProgram(name, join(dataDir, 'bin'));
  return {
    dataDir,
    cgroups: options.cgroups ? findCgroups() : { version: undefined, why: 'COFFERDAM_CGROUPS is false' },
    sandboxUid: process.geteuid?.() === 0 ? options.sandboxUid : undefined,
    program,
    spawner: new Spawner(() => program('enter')),
  };
}

export function findOnPath(program: string): string | undefined {
  const directories = (process.env.PATH ?? '').split(delimiter).filter(isAbsolute);
  return directories.map((directory) => join(directory, program)).find(isExecutable);
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
