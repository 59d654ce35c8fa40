// node commands.js BIN: prints the ways in which each command of a built CLI can be called.
import { createRequire } from 'node:module';

const [bin] = process.argv.slice(2);
const { Command } = createRequire(bin)('commander');
const ARGUMENT_COUNTS = [0, 1, 2, 3, 4, 100];

function usesOfFlag({ short, long, required, optional, parseArg, variadic, argChoices, defaultValue }) {
  const values = argChoices ?? ['VALUE'];
  const forms = [
    ...(required ? [] : ['']),
    ...(required || optional ? values.map((value) => ` ${value}`) : []),
    ...(parseArg || variadic ? [' repeated'] : []),
    ...(defaultValue === undefined ? [] : [` defaults to ${defaultValue}`]),
  ];
  return [
    ...forms.map((form) => `${long ?? short}${form}`),
    ...(short && long ? [`${short} for ${long}`] : []),
  ];
}

function describe(command, path) {
  const { registeredArguments: args, options } = command;
  const least = args.filter(({ required }) => required).length;
  const most = args.at(-1)?.variadic ? Infinity : args.length;
  const uses = [
    ...ARGUMENT_COUNTS.filter((count) => count >= least && count <= most).map(
      (count) => `${count} arguments`,
    ),
    ...(options.some(({ mandatory }) => mandatory) ? [] : ['no flags']),
    ...options.flatMap(usesOfFlag),
  ];
  const below = command.commands.flatMap((child) =>
    [child.name(), ...child.aliases()].flatMap((name) => describe(child, `${path} ${name}`)),
  );
  return [[`command ${path}`, uses], ...below];
}

// The CLI declares all of its commands before it parses, so one process can describe them all.
Command.prototype.parseAsync = async function () {
  console.log(JSON.stringify(Object.fromEntries(describe(this, this.name()))));
};
await import(bin);
