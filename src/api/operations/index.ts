/**
 * The table of operations. The routes, the client, the OpenAPI document and the check of rights all derive from it.
 * To add an operation, declare its method in `Api`, describe it in one of these files, and implement it in the service.
 */
import type { Api } from '../api.ts';
import type { MethodPath, Operation } from '../operation.ts';
import { ADMIN_OPERATIONS } from './admin.ts';
import { AUDIT_OPERATIONS } from './audit.ts';
import { TASK_OPERATIONS } from './tasks.ts';

/** `submitAll` shares the route of `submit`, and sandboxes have a table of their own. */
export type OperationName = MethodPath<Omit<Api, 'submitAll' | 'sandboxes'>>;

export const OPERATIONS: Record<OperationName, Operation> = {
  ...TASK_OPERATIONS,
  ...AUDIT_OPERATIONS,
  ...ADMIN_OPERATIONS,
};
