import type { Command } from 'commander';
import { collect, type Declare, paged, withBoxFlags } from './declare.ts';

/** Declares the commands for live sandboxes. */
export function declareSandboxes(program: Command, command: Declare): void {
  const group = program.command('sandbox').description('work in sandboxes that stay up');
  const inGroup = (usage: string, about: string) =>
    command(usage, about, () => import('./commands/sandbox.ts'), group);

  withBoxFlags(inGroup('create', 'start a sandbox, and print its id'))
    .option('--id <id>', 'a name for it')
    .option('--lease <duration>', 'how long it lasts unless it is renewed (5m)');
  inGroup('exec <id> <cmd...>', "run a command in it, and exit with the command's code")
    .usage('[options] ID -- CMD...')
    .option('-e, --env <name=value>', 'set a variable, or with a name alone pass on yours', collect)
    .option('--cwd <path>', 'the folder to start in (/workspace)')
    .option('--timeout <duration>', 'how long it may run (as long as the sandbox)')
    .option('-i, --interactive', 'pass standard input')
    .option('-d, --background', 'print its pid, and leave it running');
  inGroup('cp <source> <target>', 'copy a file or folder in or out; ID:PATH is in a sandbox');
  paged(inGroup('ls', 'list the running sandboxes')).option('--state <state>', 'those in another state');
  inGroup('renew <ids...>', 'renew their leases').option('--lease <duration>', 'how long they have from now');
  inGroup('rm <ids...>', 'end sandboxes');

  withBoxFlags(
    command(
      'mcp',
      'offer a sandbox to an MCP client, on standard input and output',
      () => import('./commands/mcp.ts'),
    ),
  );
}
