import { Command } from 'commander';
import { VERSION } from '../package.ts';
import { ALERTS } from './commands/alerts.declaration.ts';
import { AUDIT } from './commands/audit.declaration.ts';
import { AUDIT_VERIFY } from './commands/audit-verify.declaration.ts';
import { DASHBOARD } from './commands/dashboard.declaration.ts';
import { DEAD } from './commands/dead.declaration.ts';
import { DOCTOR } from './commands/doctor.declaration.ts';
import { GET } from './commands/get.declaration.ts';
import { KEYS } from './commands/keys.declaration.ts';
import { LOGS } from './commands/logs.declaration.ts';
import { LS } from './commands/ls.declaration.ts';
import { MCP } from './commands/mcp.declaration.ts';
import { QUEUE } from './commands/queue.declaration.ts';
import { QUOTA } from './commands/quota.declaration.ts';
import { RUN } from './commands/run.declaration.ts';
import { SANDBOX } from './commands/sandbox.declaration.ts';
import { SCHEDULE } from './commands/schedule.declaration.ts';
import { SERVE } from './commands/serve.declaration.ts';
import { SUBMIT } from './commands/submit.declaration.ts';
import { TASK_STATE } from './commands/task-state.declaration.ts';
import { USAGE } from './commands/usage.declaration.ts';
import { WORKERS } from './commands/workers.declaration.ts';
import { addCommands } from './declaration.ts';

/**
 * Adds the commands in the order of the help. A command's code loads only when it runs, so the CLI starts quickly.
 */
export function buildProgram(): Command {
  const program = new Command('cofferdam')
    .description('Runs untrusted code in sandboxes, and records what it did.')
    .version(VERSION)
    .enablePositionalOptions()
    .showHelpAfterError('(add --help for the options)')
    .exitOverride();

  addCommands(program, RUN, () => import('./commands/run.ts'));
  addCommands(program, SERVE, () => import('./commands/serve.ts'));
  addCommands(program, SUBMIT, () => import('./commands/submit.ts'));
  addCommands(program, LS, () => import('./commands/ls.ts'));
  addCommands(program, GET, () => import('./commands/get.ts'));
  addCommands(program, LOGS, () => import('./commands/logs.ts'));
  addCommands(program, TASK_STATE, () => import('./commands/task-state.ts'));

  const sandbox = program
    .command('sandbox')
    .description('create and use sandboxes that stay up between commands');
  addCommands(sandbox, SANDBOX, () => import('./commands/sandbox.ts'));

  addCommands(program, MCP, () => import('./commands/mcp.ts'));

  const dead = program.command('dead').description('manage dead tasks, which have used up their retries');
  addCommands(dead, DEAD, () => import('./commands/dead.ts'));

  const schedule = program.command('schedule').description('run tasks at set times');
  addCommands(schedule, SCHEDULE, () => import('./commands/schedule.ts'));

  const queue = program.command('queue').description('manage queues');
  addCommands(queue, QUEUE, () => import('./commands/queue.ts'));

  addCommands(program, WORKERS, () => import('./commands/workers.ts'));

  const audit = program.command('audit').description('read and check the audit log');
  addCommands(audit, AUDIT, () => import('./commands/audit.ts'));
  addCommands(audit, AUDIT_VERIFY, () => import('./commands/audit-verify.ts'));

  addCommands(program, USAGE, () => import('./commands/usage.ts'));
  addCommands(program, ALERTS, () => import('./commands/alerts.ts'));

  const quota = program.command('quota').description("manage tenants' quotas");
  addCommands(quota, QUOTA, () => import('./commands/quota.ts'));

  const keys = program.command('keys').description('manage API keys');
  addCommands(keys, KEYS, () => import('./commands/keys.ts'));

  addCommands(program, DASHBOARD, () => import('./commands/dashboard.ts'));
  addCommands(program, DOCTOR, () => import('./commands/doctor.ts'));
  return program;
}
