import { findOnPath } from './local/host.ts';

const BUBBLEWRAP = { title: 'bubblewrap', program: 'bwrap' };
const GVISOR = { title: 'gVisor', program: 'runsc' };

/** These are the programs that each local runtime starts. */
const PROGRAMS: Record<string, (typeof GVISOR)[]> = {
  bubblewrap: [BUBBLEWRAP],
  gvisor: [GVISOR, BUBBLEWRAP],
};

/** Says what a local runtime lacks, if anything. It starts no process, so every health check can ask. */
export function missingProgram(runtime: string): string | undefined {
  const missing = PROGRAMS[runtime]?.find(({ program }) => !findOnPath(program));
  return missing && `${missing.title} is not installed: there is no ${missing.program} on the PATH.`;
}
