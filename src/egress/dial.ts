import type { Socket } from 'node:net';
import type { Egress } from '../api/spec.ts';
import { codeOf, invalid, quote } from '../primitives/errors.ts';
import { BreakerOpenError, BreakerSet, DeadlineError, withDeadline } from '../resilience/index.ts';
import { connectDirectly, connectToAny } from './connect.ts';
import {
  type Address,
  describeHost,
  formatTarget,
  isPort,
  parseAddress,
  parseHost,
  type Target,
} from './host.ts';
import { createLookup, type Lookup } from './lookup.ts';
import type { EgressFilter, EgressVerdict, Policy } from './policy.ts';
import { connectThrough } from './upstream.ts';

export interface DialerOptions {
  policy: Policy;
  /**
   * The `http://` or `https://` URL of the operator's own proxy. It carries every connection, except those to the
   * destinations in the `egress.internal` setting.
   */
  upstream?: string;
  /** Every connection leaves from this address, so addresses of the other family are out of reach. */
  sourceAddress?: string;
  lookup?: Lookup;
  /** The circuit breakers for DNS look-ups, one for each tenant and name. */
  breakers?: BreakerSet;
  /** How long resolving a name may take. The default is 10 seconds. */
  lookupMs?: number;
  /** How long connecting may take after that. The default is 10 seconds. */
  connectMs?: number;
}

/** The policy's decision, the rule that made it, and the address that it applied to. */
export interface Decision {
  allowed: boolean;
  rule: string;
  address?: string;
}

interface DialledConnection {
  /** The caller must destroy this socket. It allows half-open connections. */
  socket: Socket;
  target: Target;
  decision: Decision;
}

/** Checks the host, resolves it once, checks its addresses and connects to one. Rejects with `DialError`. */
export type Dial = (host: string, port: number, signal?: AbortSignal) => Promise<DialledConnection>;

export interface Dialer {
  forTask(task: { tenant: string; egress: Egress }): Dial;
}

/**
 * The policy refused a connection, or an allowed connection failed. The message is safe to show to untrusted code:
 * it is one line of ASCII, and holds no resolved address.
 */
export class DialError extends Error {
  override readonly name = 'DialError';
  readonly decision: Decision;
  /** Why an allowed connection failed, such as `ENOTFOUND`. A refusal has none. */
  readonly code?: string;

  constructor(message: string, decision: Decision, cause?: unknown) {
    super(message, { cause });
    this.decision = decision;
    if (decision.allowed) this.code = failureCode(cause);
  }
}

/** Only this many of a name's addresses are considered, because the name's owner can list any number of them. */
const MAX_ADDRESSES = 32;

export function createDialer({
  policy,
  upstream,
  sourceAddress,
  lookup = createLookup(),
  breakers = new BreakerSet(),
  lookupMs = 10_000,
  connectMs = 10_000,
}: DialerOptions): Dialer {
  const connectDirect = connectDirectly(parseSourceAddress(sourceAddress));
  const connectExternal =
    upstream === undefined ? connectDirect : connectThrough(upstream, connectDirect, connectMs);

  async function resolve(tenant: string, { host }: Target, signal?: AbortSignal): Promise<Address[]> {
    if (host.kind === 'address') return [host];
    const lookUpHost = () => withDeadline(lookupMs, (signal) => lookup(host.text, signal), { signal });
    const found = await breakers.get(tenant, host.text).run(lookUpHost, { signal });
    return found.slice(0, MAX_ADDRESSES).flatMap((text) => parseAddress(text) ?? []);
  }

  async function dial(
    tenant: string,
    filter: EgressFilter,
    target: Target,
    signal?: AbortSignal,
  ): Promise<DialledConnection> {
    const { host, port } = target;
    const verdict = filter.beforeResolving(target);
    if (!verdict.allowed) throw refusalError(verdict);
    let decision: Decision = { allowed: true, rule: verdict.rule };
    const fail = (step: string, cause: unknown): never => {
      throw new DialError(
        `could not ${step} ${formatTarget(target)}: ${failureCode(cause)}`,
        decision,
        cause,
      );
    };

    const addresses = await resolve(tenant, target, signal).catch((error) => fail('resolve', error));
    const checked = addresses.map((address) => ({
      address: address.text,
      ...filter.afterResolving(target, address),
    }));
    const allowedRoutes = checked.filter((route) => route.allowed);
    const [first] = checked;
    if (!first)
      return fail('resolve', Object.assign(new Error(`${host.text} has no address`), { code: 'ENOTFOUND' }));
    if (!first.allowed && allowedRoutes.length === 0) throw refusalError(first, first.address);

    const attempt = ({ address, rule, internal }: (typeof allowedRoutes)[number], signal: AbortSignal) => {
      decision = { allowed: true, rule, address };
      return (internal ? connectDirect : connectExternal)(address, port, signal);
    };
    const socket = await connectToAny(allowedRoutes, attempt, connectMs, signal).catch((error) =>
      fail('connect to', error),
    );
    return { socket, target, decision };
  }

  return {
    forTask({ tenant, egress }) {
      const filter = policy.filterFor(egress);
      return async (text, port, signal) => {
        const host = parseHost(text);
        if (host && isPort(port)) return dial(tenant, filter, { host, port }, signal);
        const message = `${describeHost(text)}:${port} is not a valid host and port (egress rule malformed)`;
        throw new DialError(message, { allowed: false, rule: 'malformed' });
      };
    },
  };
}

/** Reduces an error to a code. Its message cannot be shown to a task, because system errors include addresses. */
export function failureCode(error: unknown): string {
  if (error instanceof DeadlineError) return 'ETIMEDOUT';
  if (error instanceof BreakerOpenError) return 'BREAKER_OPEN';
  return codeOf(error) ?? 'EFAILED';
}

function refusalError({ rule, reason }: EgressVerdict & { allowed: false }, address?: string): DialError {
  return new DialError(reason, { allowed: false, rule, address });
}

function parseSourceAddress(text?: string): string | undefined {
  if (text === undefined) return undefined;
  const address = parseAddress(text);
  if (address) return address.text;
  throw invalid([
    { path: ['egress', 'sourceAddress'], message: `must be an IP address, but is ${quote(text)}` },
  ]);
}
