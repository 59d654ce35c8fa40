import { Command } from 'commander';
import { VERSION } from '../package.ts';
import { collect, declarer, paged, withBoxFlags } from './declare.ts';
import { declareSandboxes } from './sandbox-program.ts';

/** Declares every command. A command's code loads only when it runs, which keeps each start short. */
export function buildProgram(): Command {
  const program = new Command('cofferdam')
    .description('Runs untrusted code in sandboxes, and records what it did.')
    .version(VERSION)
    .enablePositionalOptions()
    .showHelpAfterError('(add --help for the options)')
    .exitOverride();

  const command = declarer(program);

  withBoxFlags(
    command(
      'run [cmd...]',
      "run a command in a sandbox, and exit with the command's code",
      () => import('./commands/run.ts'),
    ),
  )
    .usage('[options] -- CMD...')
    .passThroughOptions()
    .option('--type <type>', 'untrusted, or trusted: no sandbox, and your own account', 'untrusted')
    .option('--id <id>', 'a name for the task')
    .option('--timeout <duration>', 'how long it may run (5m)')
    .option('-o, --output <pattern>', 'copy matching files out of the workspace', collect)
    .option('--output-dir <path>', 'where to put them', '.')
    .option('-i, --interactive', 'pass standard input');

  command('serve', 'start the HTTP server and its worker', () => import('./commands/serve.ts'))
    .option('--host <address>', 'the address to listen on (127.0.0.1)')
    .option('--port <port>', 'the port to listen on (8080)')
    .option('--handlers <file>', 'a module whose default export registers task types', collect);

  command(
    'submit [files...]',
    'queue tasks from JSON, JSON Lines or YAML files, or standard input',
    () => import('./commands/submit.ts'),
  ).option('--wait [duration]', 'wait for them to end, and fail unless all completed');

  paged(command('ls', 'list tasks, newest first', () => import('./commands/ls.ts')))
    .option('--state <state>', 'queued, running, completed, failed, cancelled or dead')
    .option('--type <type>', 'only this type')
    .option('--queue <queue>', 'only this queue')
    .option('--search <text>', 'only ids with this in them');

  command('get <id>', 'show a task', () => import('./commands/get.ts'))
    .option('--wait [duration]', 'wait for it to end')
    .option('--output-dir <path>', 'save its output files here');

  command('logs <id>', "print a task's output", () => import('./commands/logs.ts'))
    .option('-f, --follow', 'keep printing until it has ended')
    .option('--stream <stream>', 'only stdout or stderr')
    .option('--attempt <number>', 'of an earlier attempt');

  command('cancel <ids...>', 'stop tasks', () => import('./commands/cancel.ts'));
  command(
    'retry <ids...>',
    'queue failed, cancelled or dead tasks again',
    () => import('./commands/retry.ts'),
  );

  command('heartbeat <ids...>', 'renew the leases of running tasks', () => import('./commands/heartbeat.ts'));

  declareSandboxes(program, command);

  const dead = program.command('dead').description('manage the tasks whose retries are used up');
  for (const [name, about] of [
    ['ls', 'list them'],
    ['retry', 'queue them all again'],
    ['purge', 'delete them all'],
  ] as const) {
    const declared = command(name, about, () => import('./commands/dead.ts'), dead);
    (name === 'ls' ? paged(declared) : declared)
      .option('--type <type>', 'only this type')
      .option('--queue <queue>', 'only this queue');
  }

  const schedule = program.command('schedule').description('run tasks at set times');
  const schedules = () => import('./commands/schedule.ts');
  command(
    'set <id> <cron> [file]',
    'run the task in the file, or on standard input, at these times',
    schedules,
    schedule,
  )
    .alias('create')
    .option('--timezone <zone>', 'such as Europe/Paris (UTC)');
  paged(command('ls', 'list schedules', schedules, schedule));
  command('rm <id>', 'delete a schedule', schedules, schedule);

  const queue = program.command('queue').description('manage queues');
  const queues = () => import('./commands/queue.ts');
  command('ls', 'list the queues that hold tasks or are paused', queues, queue);
  command('pause <name>', 'start no more of its tasks', queues, queue);
  command('resume <name>', 'start its tasks again', queues, queue);

  command('workers', 'list the workers and their pools', () => import('./commands/workers.ts'));

  const ofTenant = (declared: Command) =>
    declared.option('--tenant <tenant>', 'for an admin: another tenant, or "*" for all');
  const inSpan = (declared: Command) =>
    ofTenant(declared)
      .option('--since <time>', 'such as 2027-01-31, 2027-01-31T09:00:00Z or 24h')
      .option('--until <time>', 'the same');
  const filtered = (declared: Command) =>
    inSpan(declared)
      .option('--action <action>', 'only this action')
      .option('--image <image>', 'only this image');

  const audit = program.command('audit').description('read and check the audit log');
  const log = () => import('./commands/audit.ts');
  paged(filtered(command('ls [id]', 'list events, oldest first, of one task or of all', log, audit)));
  filtered(
    command('export [id]', 'print the log; as JSON Lines with no filter, it can be verified', log, audit),
  ).option('--format <format>', 'jsonl or csv (jsonl)');
  command('checkpoint', 'print the public key and the latest checkpoint, to keep elsewhere', log, audit);
  command(
    'verify [file]',
    'check the log, or an export of it',
    () => import('./commands/audit-verify.ts'),
    audit,
  )
    .option('--public-key <hex>', "the key to check against, in place of the ledger's own")
    .option('--checkpoint <file>', 'an earlier checkpoint, which also catches a cut-off tail')
    .option('--partial', 'let the file start anywhere, as a rotated one does');

  paged(
    inSpan(
      command(
        'usage',
        'show what was used in each hour of the last day',
        () => import('./commands/usage.ts'),
      ),
    ),
  );
  paged(
    ofTenant(command('alerts', 'list alerts, newest first', () => import('./commands/alerts.ts'))),
  ).option('--open', 'only the open ones');
  const quota = program.command('quota').description("manage tenants' quotas");
  const quotas = () => import('./commands/quota.ts');
  command('set <tenant>', 'replace the quota of a tenant, or of "*" for all others', quotas, quota)
    .option('--concurrency <count>', 'tasks running at once')
    .option('--cpu-seconds <count>', 'in each hour');
  command('ls', 'list the quotas', quotas, quota);

  const keys = program.command('keys').description('manage API keys');
  command('create', 'make a key, and print it this once', () => import('./commands/keys.ts'), keys)
    .option('--name <name>', 'what it is for')
    .option('--tenant <tenant>', 'whose tasks it sees (default)')
    .option('--types <list>', "what it may run (untrusted,sandbox); trusted has the server's own account")
    .option('--expires-in <duration>', 'such as 30d (never)')
    .option('--admin', 'let it manage keys');
  paged(command('ls', 'list keys', () => import('./commands/keys.ts'), keys)).alias('list');
  command('revoke <id>', 'revoke a key', () => import('./commands/keys.ts'), keys);

  command(
    'dashboard',
    'print a link that signs in to the dashboard',
    () => import('./commands/dashboard.ts'),
  ).option('--tenant <tenant>', 'as this tenant, and not as an admin');

  command(
    'doctor',
    'check what this machine can do, and say how to fix what it cannot',
    () => import('./commands/doctor.ts'),
  );
  return program;
}
