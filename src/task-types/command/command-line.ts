import type { Spec } from '../../api/spec.ts';
import type { ImageConfig } from '../../images/store.ts';
import { invalid } from '../../primitives/errors.ts';

/**
 * Works out what to run. As in Docker, a `cmd` that is a list replaces the image's command and is passed to its
 * entrypoint. A `cmd` that is a string is run by the shell, without the entrypoint. Only the image's own command
 * starts in the image's working directory.
 */
export function commandLine({ cmd }: Spec, image?: ImageConfig): { argv: string[]; cwd?: string } {
  if (typeof cmd === 'string') return { argv: ['/bin/sh', '-c', cmd] };
  const argv = [...(image?.entrypoint ?? []), ...(cmd ?? image?.cmd ?? [])];
  if (argv.length === 0)
    throw invalid([{ path: ['cmd'], message: 'is required, as the image has no command' }]);
  return { argv, cwd: cmd ? undefined : image?.workingDir };
}
