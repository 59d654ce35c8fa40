/** Turns the table of operations into requests. */
import { buffer } from 'node:stream/consumers';
import type { Api } from '../api/api.ts';
import { fromArguments, type Operation, routeOf, setMethod } from '../api/operation.ts';
import { OPERATIONS } from '../api/operations/index.ts';
import { type Endpoint, exchange, exchangeJson, type Request } from './transport.ts';

export function requestFor(operation: Operation, args: unknown[]): Request {
  const { method, path } = routeOf(operation);
  const { params, ...parts } = fromArguments(operation, args);
  return {
    method,
    path: path.replace(/:\w+|\*/g, () => encodeURIComponent(String(params.shift()))),
    ...parts,
  };
}

export function perform(endpoint: Endpoint, operation: Operation, args: unknown[]): unknown {
  const request = requestFor(operation, args);
  if (operation.reply === 'bytes') return buffer(exchange(endpoint, request));
  return typeof operation.reply === 'string' ? exchange(endpoint, request) : exchangeJson(endpoint, request);
}

/** These work when they are taken off their client, as those in a group such as `keys` do. */
const BOUND = ['usage', 'activity', 'whoami', 'alerts'];

class Operations {
  readonly #endpoint: Endpoint;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
    for (const [name, operation] of Object.entries(OPERATIONS)) {
      if (name.includes('.') || BOUND.includes(name))
        setMethod(this, name, (...args) => perform(endpoint, operation, args));
    }
  }

  static {
    for (const [name, operation] of Object.entries(OPERATIONS)) {
      if (name.includes('.')) continue;
      setMethod(Operations.prototype, name, function (this: Operations, ...args) {
        return perform(this.#endpoint, operation, args);
      });
    }
  }
}

/** A class with one method for each operation, which sends one request. */
export const OperationClient = Operations as unknown as new (endpoint: Endpoint) => Api;
