/** Defines an entry in the table of operations, and how an operation's arguments map to an HTTP request. */
import * as z from 'zod';

export interface Operation {
  /** The `operationId` in OpenAPI. */
  id: string;
  /** The method, and the path below `/api/v1`. In the path, `:id` is one segment and a final `*` is the rest. */
  route: `${'GET' | 'POST' | 'PUT' | 'DELETE'} /${string}`;
  summary: string;
  /**
   * Who may call: `tenant` admits any valid key, which reaches only its own tenant's data, and `admin` only
   * admins.
   */
  right: 'tenant' | 'admin';
  /**
   * The key must also be allowed to use this task type. `task` means the type of the task whose id is the first
   * argument.
   */
  needsType?: 'task' | 'sandbox' | 'webhook';
  /** If the key is not allowed to use the task's type, the refusal is audited under this action. */
  auditsRefusalAs?: 'cancel' | 'retry';
  body?: z.ZodType;
  query?: z.ZodObject;
  /** Whether the call can take long, and so accepts an abort signal beside the fields of its query. */
  isAbortable?: boolean;
  /** The HTTP status of a successful reply. The default is 200. */
  status?: number;
  /**
   * The schema of a JSON reply, or another kind of reply. For `bytes` the method resolves to a Buffer, for `events`
   * it resolves to an async iterable, and for `stream` it returns an async iterable at once.
   */
  reply: z.ZodType | 'bytes' | 'stream' | 'events';
}

/** The paths to an object's methods, such as `cancel` and `keys.create`. */
export type MethodPath<Service> = {
  [Key in keyof Service & string]: Service[Key] extends (...args: never[]) => unknown
    ? Key
    : `${Key}.${keyof Service[Key] & string}`;
}[keyof Service & string];

export type ApiMethod = (...args: unknown[]) => unknown;

/** Returns the method at a path such as `keys.create`. */
export function methodAt(service: object, path: string): ApiMethod {
  return path.split('.').reduce(Reflect.get, service) as ApiMethod;
}

/** Sets the method at a path such as `keys.create`, and creates the group `keys` if it is missing. */
export function setMethod(service: object, path: string, method: ApiMethod): void {
  const [group, name] = path.split('.') as [string, string?];
  Reflect.set(service, group, name ? { ...Reflect.get(service, group), [name]: method } : method);
}

export function routeOf({ route }: Pick<Operation, 'route'>) {
  const [method, path] = route.split(' ') as ['GET' | 'POST' | 'PUT' | 'DELETE', string];
  return { method, path };
}

/** The parts of an HTTP request that carry an operation's arguments. */
export interface RequestParts {
  params: string[];
  body?: unknown;
  query?: object;
  signal?: AbortSignal;
}

/** A method takes the parameters of its path, then its body if it has one, and then its query if it has one. */
export function toArguments(operation: Operation, { params, body, query, signal }: RequestParts): unknown[] {
  const options = operation.isAbortable ? { ...query, signal } : query;
  return [...params, ...(operation.body ? [body] : []), ...(operation.query ? [options] : [])];
}

/** Splits a method's arguments into the parts of a request. It is the reverse of `toArguments`. */
export function fromArguments(operation: Operation, args: unknown[]): RequestParts {
  const rest = [...args];
  const params = rest.splice(0, operation.route.match(/:|\*/g)?.length ?? 0).map(String);
  const body = operation.body && rest.shift();
  const { signal, ...query }: { signal?: AbortSignal } = (operation.query && rest.shift()) ?? {};
  return { params, body, query, signal };
}

/** Gives the schema of one page of a list. It is lazy, because only the OpenAPI document needs it. */
export const pageOf = (item: z.ZodType) =>
  z.lazy(() => z.object({ items: z.array(item), nextCursor: z.string().nullable() }));
