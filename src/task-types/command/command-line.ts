import type { Spec } from '../../api/spec.ts';
import type { ImageConfig } from '../../images/store.ts';
import { invalid } from '../../primitives/errors.ts';

/**
 * As in Docker, a list takes the place of the image's command and goes to its entrypoint. A string is a line
 * for the shell, and means nothing to an entrypoint. Only the image's own command starts in the image's folder.
 */
export function commandLine({ cmd }: Spec, image?: ImageConfig): { argv: string[]; cwd?: string } {
  if (typeof cmd === 'string') return { argv: ['/bin/sh', '-c', cmd] };
  const argv = [...(image?.entrypoint ?? []), ...(cmd ?? image?.cmd ?? [])];
  if (argv.length === 0)
    throw invalid([{ path: ['cmd'], message: 'is required, as the image has no command' }]);
  return { argv, cwd: cmd ? undefined : image?.workingDir };
}
