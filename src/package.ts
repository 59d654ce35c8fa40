import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** Returns the absolute path of a file in the package. This module is one folder deep, both in src/ and in dist/. */
export const packagePath = (path: string) => fileURLToPath(new URL(`../${path}`, import.meta.url));

export const VERSION: string = JSON.parse(readFileSync(packagePath('package.json'), 'utf8')).version;
