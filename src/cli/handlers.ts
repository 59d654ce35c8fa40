import { pathToFileURL } from 'node:url';
import type { ControlPlane } from '../control-plane.ts';
import { CofferdamError, messageOf } from '../tasks/errors.ts';

export async function loadHandlers(file: string, plane: ControlPlane): Promise<void> {
  try {
    const { default: setUp } = await import(pathToFileURL(file).href);
    if (typeof setUp !== 'function')
      throw new Error('its default export must be a function, such as (plane) => plane.register(...)');
    await setUp(plane);
  } catch (error) {
    const place =
      error instanceof Error
        ? error.stack?.split('\n').find((line) => line.includes(`${pathToFileURL(file).href}:`))
        : undefined;
    throw new CofferdamError(
      'invalid',
      `--handlers ${file}: ${messageOf(error)}${place ? `\n${place.trim()}` : ''}`,
    );
  }
}
