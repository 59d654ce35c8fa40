import type { Egress } from '../../api/spec.ts';
import type { Result } from '../../api/task.ts';
import type { Box } from '../../runtimes/runtime.ts';
import { type Execution, type Job, runCommand } from '../../runtimes/shared/run-command.ts';
import type { AttemptContext } from '../processor.ts';
import { connectBox } from './network.ts';
import type { BoxAccess } from './processor.ts';

/** One attempt's command, and the way to its box. */
export interface CommandPlan extends Pick<BoxAccess, 'proxy' | 'provision' | 'teardown'> {
  job: Job;
  imageEnv?: Record<string, string>;
  egress?: Egress;
}

export interface Executed {
  result: Omit<Result, 'isolation'>;
  files?: Execution['files'];
}

/** Runs the command in a box that lasts no longer than our connection to it. */
export async function execute(work: CommandPlan, context: AttemptContext): Promise<Executed> {
  const box = await work.provision();
  try {
    return await runSession(box, work, context);
  } finally {
    await work.teardown(box);
  }
}

/** Serves the command and its network over one connection to its box. */
export async function runSession(box: Box, work: CommandPlan, context: AttemptContext): Promise<Executed> {
  const { job, egress } = work;
  const network = egress && !box.has?.network ? connectBox(box, egress, work.proxy, context) : undefined;
  const env = { ...work.imageEnv, ...network?.env, ...(!box.has?.env && job.env) };
  const { result, files } = await runCommand(box, { ...job, env }, context.signal);
  const traffic = await network?.close();
  // What went through an earlier session is in the audit log, but is not known here.
  const { bytesIn = null, bytesOut = null } = (!job.earlier && traffic) || {};
  const usage = { ...result.usage, networkBytesIn: bytesIn, networkBytesOut: bytesOut };
  return { result: { ...result, usage, imageDigest: box.imageDigest }, files };
}
