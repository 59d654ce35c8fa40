import type { Egress } from '../../api/spec.ts';
import type { Result } from '../../api/task.ts';
import type { Box } from '../../runtimes/runtime.ts';
import { type Execution, type Job, runCommand } from '../../runtimes/shared/run-command.ts';
import type { AttemptContext } from '../processor.ts';
import { connectBox } from './network.ts';
import type { BoxAccess } from './processor.ts';

/** One attempt's command, with the functions that start and remove its box. */
export interface CommandPlan extends Pick<BoxAccess, 'proxy' | 'provision' | 'teardown'> {
  job: Job;
  imageEnv?: Record<string, string>;
  egress?: Egress;
}

export interface CommandOutcome {
  result: Omit<Result, 'isolation'>;
  files?: Execution['files'];
  isBoxEmpty?: boolean;
}

/** Runs the command in a box that ends when the connection to it does. */
export async function execute(plan: CommandPlan, context: AttemptContext): Promise<CommandOutcome> {
  const box = await plan.provision();
  let outcome: CommandOutcome | undefined;
  try {
    outcome = await runSession(box, plan, context);
    return outcome;
  } finally {
    await plan.teardown(box, outcome?.isBoxEmpty);
  }
}

/** Runs the command, and proxies its network traffic, for one session, which is one connection to its box. */
export async function runSession(
  box: Box,
  plan: CommandPlan,
  context: AttemptContext,
): Promise<CommandOutcome> {
  const { job, egress } = plan;
  const network = egress && !box.provides?.network ? connectBox(box, egress, plan.proxy, context) : undefined;
  const env = { ...plan.imageEnv, ...network?.env, ...(!box.provides?.env && job.env) };
  const { result, files, isBoxEmpty } = await runCommand(box, { ...job, env }, context.controller.signal);
  const traffic = await network?.close();
  // A command that was resumed on a new connection reports no traffic totals. The traffic of its earlier sessions
  // is in the audit log, but is not known here.
  const { bytesIn = null, bytesOut = null } = (!job.resume && traffic) || {};
  const usage = { ...result.usage, networkBytesIn: bytesIn, networkBytesOut: bytesOut };
  return { result: { ...result, usage, imageDigest: box.imageDigest }, files, isBoxEmpty };
}
