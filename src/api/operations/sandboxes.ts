import { type Operation, pageOf } from '../operation.ts';
import { createQuery, renewalSchema, sandboxQuery, sandboxSchema } from '../sandbox.ts';
import type { SandboxPort } from '../sandbox-calls.ts';
import { taskSchema } from '../task.ts';

/**
 * The operations on whole sandboxes. Commands and file access inside a sandbox are in `CALLS`, in
 * sandbox-calls.ts.
 */
export const SANDBOX_OPERATIONS: Record<Exclude<keyof SandboxPort, 'into'>, Operation> = {
  create: {
    id: 'createSandbox',
    route: 'POST /sandboxes',
    summary: 'Start a sandbox, and answer once it is up',
    right: 'tenant',
    body: sandboxSchema,
    query: createQuery,
    isAbortable: true,
    reply: taskSchema,
  },
  list: {
    id: 'listSandboxes',
    route: 'GET /sandboxes',
    summary: 'List the running sandboxes, newest first',
    right: 'tenant',
    query: sandboxQuery,
    reply: pageOf(taskSchema),
  },
  get: {
    id: 'getSandbox',
    route: 'GET /sandboxes/:id',
    summary: 'Get a sandbox',
    right: 'tenant',
    reply: taskSchema,
  },
  remove: {
    id: 'removeSandbox',
    route: 'DELETE /sandboxes/:id',
    summary: 'End a sandbox, and wait up to 10s for it to stop',
    right: 'tenant',
    needsType: 'sandbox',
    reply: taskSchema,
  },
  renew: {
    id: 'renewSandbox',
    route: 'POST /sandboxes/:id/renew',
    summary: "Renew a sandbox's lease",
    right: 'tenant',
    needsType: 'sandbox',
    body: renewalSchema,
    reply: taskSchema,
  },
};
