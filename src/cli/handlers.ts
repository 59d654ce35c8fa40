import { pathToFileURL } from 'node:url';
import type { ControlPlane } from '../library/control-plane.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { describeThrown } from '../task-types/handler/thrown.ts';

/** Imports a file that `--handlers` names, and calls its default export. An error names the line that threw. */
export async function loadHandlers(file: string, plane: ControlPlane): Promise<void> {
  try {
    const { default: setUp } = await import(pathToFileURL(file).href);
    if (typeof setUp !== 'function')
      throw new Error('its default export must be a function, such as (plane) => plane.register(...)');
    await setUp(plane);
  } catch (error) {
    const { message, stack } = describeThrown(error);
    const stackFrame = stack?.split('\n').find((line) => line.includes(`${pathToFileURL(file).href}:`));
    throw new CofferdamError(
      'invalid',
      `--handlers ${file}: ${message}${stackFrame ? `\n${stackFrame.trim()}` : ''}`,
    );
  }
}
