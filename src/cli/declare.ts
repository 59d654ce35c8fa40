/** What the declarations of commands have in common. */
import type { Command } from 'commander';

/** A command's code is its module's default export, or in a group's module the export of its name. */
type Module = Record<string, (args: never, options: never) => Promise<unknown>>;
export type Declare = ReturnType<typeof declarer>;

export const collect = (value: string, earlier: string[] = []) => [...earlier, value];

export const declarer =
  (program: Command) =>
  (usage: string, about: string, load: () => Promise<Module>, parent = program) => {
    const declared = parent
      .command(usage)
      .description(about)
      .option('--json', 'print JSON')
      .option('--url <url>', 'the server to use')
      .option('--data-dir <path>', 'where the ledger lives')
      .option('--config <file>', 'a YAML file of settings');
    return declared.action(async () => {
      const module = await load();
      const exitCode = await (module.default ?? module[declared.name()])?.(
        declared.args as never,
        declared.opts() as never,
      );
      if (typeof exitCode === 'number') process.exitCode = exitCode;
    });
  };

export const paged = (declared: Command) =>
  declared
    .option('--limit <count>', 'the most to show (100)')
    .option('--cursor <cursor>', 'go on from an earlier page');

/** What a box is made of. */
export const withBoxFlags = (declared: Command) =>
  declared
    .option('--image <image>', 'a container image to run in')
    .option('--isolation <level>', 'the weakest that will do: process, container, gvisor or microvm')
    .option('--memory <size>', 'its memory limit (512Mi)')
    .option('--cpus <count>', 'its CPU limit (1)')
    .option('--pids <count>', 'its limit on processes and threads (256)')
    .option('--disk <size>', 'room for its files (half of its memory)')
    .option('-e, --env <name=value>', 'set a variable, or with a name alone pass on yours', collect)
    .option('-f, --file <path>', 'copy a file or folder into the workspace', collect)
    .option('--egress <policy>', 'none or public')
    .option('--allow <host>', 'reach this host and no other', collect);
