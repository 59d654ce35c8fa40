/** Builds the client's methods and their HTTP requests from `OPERATIONS`, the table that describes the API. */
import { buffer } from 'node:stream/consumers';
import type { Api } from '../api/api.ts';
import { fromArguments, type Operation, routeOf, setMethod } from '../api/operation.ts';
import { OPERATIONS } from '../api/operations/index.ts';
import { type Endpoint, exchange, exchangeJson, type OutgoingRequest } from './transport.ts';

export function requestFor(operation: Operation, args: unknown[]): OutgoingRequest {
  const { method, path } = routeOf(operation);
  const { params, ...parts } = fromArguments(operation, args);
  return {
    method,
    path: path.replace(/:\w+|\*/g, () => encodeURIComponent(String(params.shift()))),
    ...parts,
  };
}

function callOperation(endpoint: Endpoint, operation: Operation, args: unknown[]): unknown {
  const request = requestFor(operation, args);
  if (operation.reply === 'bytes') return buffer(exchange(endpoint, request));
  return typeof operation.reply === 'string' ? exchange(endpoint, request) : exchangeJson(endpoint, request);
}

/**
 * These methods are bound to their client, so `const { usage } = client` works. The methods in a group, such as
 * `keys.create`, are always bound.
 */
const BOUND_METHODS = ['usage', 'activity', 'whoami', 'alerts'];

/**
 * Has one method for each entry of `OPERATIONS`. Most of the methods go on the prototype, so that a subclass can
 * override them and call `super`.
 */
class Operations {
  readonly #endpoint: Endpoint;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
    for (const [name, operation] of Object.entries(OPERATIONS)) {
      if (name.includes('.') || BOUND_METHODS.includes(name))
        setMethod(this, name, (...args) => callOperation(endpoint, operation, args));
    }
  }

  static {
    for (const [name, operation] of Object.entries(OPERATIONS)) {
      if (name.includes('.')) continue;
      setMethod(Operations.prototype, name, function (this: Operations, ...args) {
        return callOperation(this.#endpoint, operation, args);
      });
    }
  }
}

/**
 * A class with one method for each operation, which sends one request. The compiler cannot see methods that are
 * added in a loop, so the class is cast to `Api`. The cast is safe, because the table's type has a key for each
 * method of `Api` that `Client` does not add itself.
 */
export const OperationClient: new (endpoint: Endpoint) => Api = Operations as new (
  endpoint: Endpoint,
) => Operations & Api;
