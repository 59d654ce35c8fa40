// node test/release/record.js ROOT: stores the surface of the built package in ROOT, and a data directory that it
// has made. Run it once for each release, and never change what it has made.
import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { recordDataDir } from './data-dir.js';
import { readDeclarations } from './declarations.js';
import { writePacked } from './packed-json.js';
import { here, manifestOf, THIS_PACKAGE } from './product.js';
import { compileErrors, programFor } from './program.js';
import { readSurface } from './surface.js';

/** These options of `createControlPlane` are not settings. */
const CODE_ONLY = ['start', 'logger'];

/** Lists the settings, with a dot between a group and each of its keys. */
function settingNamesOf(declarations) {
  const entriesOf = ({ fields }) =>
    Object.entries(fields).map(([name, type]) => [name.replace('?', ''), type]);
  return entriesOf(declarations['cofferdam ControlPlaneOptions'].type[0])
    .filter(([name]) => !CODE_ONLY.includes(name))
    .flatMap(([name, type]) => {
      const group = type.find(({ fields }) => fields);
      return group ? entriesOf(group).map(([key]) => `${name}.${key}`) : [name];
    });
}

const root = resolve(process.argv[2] ?? THIS_PACKAGE);
const folder = here(`v${manifestOf(root).version}`);
const declarations = await readDeclarations(root);
const settingNames = settingNamesOf(declarations);
const { names, schemas } = await readSurface(root, settingNames);

const problems = [
  ...(await compileErrors(programFor(declarations), root)),
  ...settingNames.filter((name) => !names[`option ${name}`]).map((name) => `No sample value suits ${name}.`),
];
if (problems.length > 0) throw new Error(`The release would fail its own checks:\n${problems.join('\n')}`);

mkdirSync(folder);
writePacked(join(folder, 'declarations.json'), declarations);
writePacked(join(folder, 'names.json'), names);
writePacked(join(folder, 'schemas.json'), schemas);
await recordDataDir(root, folder);
