import { createHmac } from 'node:crypto';
import * as z from 'zod';
import { httpUrl, type Spec } from '../../api/spec.ts';
import { bareResult } from '../../api/task.ts';
import type { Dial } from '../../egress/dial.ts';
import { CofferdamError, invalid, mapIssuePaths, messageOf } from '../../primitives/errors.ts';
import { HOUR } from '../../primitives/units.ts';
import { validate } from '../../primitives/validate.ts';
import type { BreakerSet } from '../../resilience/breaker-set.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { DeadlineError } from '../../resilience/errors.ts';
import type { WebhookKeys } from '../../secrets/webhook-keys.ts';
import { connectNote } from '../command/network.ts';
import type { Machine } from '../command/processor.ts';
import {
  type AttemptContext,
  type Processor,
  type ProcessorOutcome,
  refuseFields,
  WORKLOAD_FIELDS,
} from '../processor.ts';

const RESERVED_HEADERS = /^(host|content-length|transfer-encoding|connection|upgrade|expect|webhook-.*)$/i;

const callSchema = z.strictObject({
  url: httpUrl.refine(
    (url) => !/^[^/]*\/\/[^/]*@/.test(url),
    'must hold no credentials; pass them in "headers"',
  ),
  method: z.enum(['POST', 'PUT', 'PATCH', 'DELETE', 'GET']).default('POST'),
  headers: z
    .record(
      z
        .string()
        .regex(/^[\w!#$%&'*+.^`|~-]{1,100}$/, 'is not a name for a header')
        .refine((name) => !RESERVED_HEADERS.test(name), 'is set by Cofferdam'),
      z.string().regex(/^[\t -~]{0,8192}$/, 'must be one line of ASCII'),
    )
    .optional(),
  body: z.unknown().optional(),
});

const specWithCall = z.object({ payload: callSchema });

type WebhookCall = z.output<typeof callSchema>;

interface WebhookOptions {
  machine: Pick<Machine, 'policy' | 'proxy'>;
  keys: WebhookKeys;
  breakers: BreakerSet;
  timeout: number;
}

/**
 * Creates the processor of `webhook` tasks. Each makes one signed HTTP call, under the same egress policy as a
 * sandbox.
 */
export function webhookProcessor({ machine, keys, breakers, timeout }: WebhookOptions): Processor {
  async function admit(spec: Spec) {
    refuseFields(spec, [...WORKLOAD_FIELDS, 'env', 'resources']);
    const { headers, ...call } = validate(specWithCall, spec).payload;
    const { hostname, port, protocol } = new URL(call.url);
    const destination = `${hostname}:${port || (protocol === 'https:' ? 443 : 80)}`;
    try {
      if (hostname.includes('*')) throw invalid([{ path: [], message: 'must name one host' }]);
      const egress = machine.policy.admit({ allow: [destination] });
      // Headers often hold credentials, so they are stored in the spec's `env`, which is encrypted and shown only
      // by name.
      return { spec: { ...spec, payload: call, env: headers, egress }, dependency: destination };
    } catch (error) {
      throw mapIssuePaths(error, () => ['payload', 'url']);
    }
  }

  async function run(
    spec: Spec,
    { claim, controller, permit, note }: AttemptContext,
  ): Promise<ProcessorOutcome> {
    const { signal } = controller;
    const { url, method, body } = spec.payload as WebhookCall;
    const text = typeof body === 'string' ? body : (JSON.stringify(body) ?? '');
    const headers = {
      'content-type': typeof body === 'string' ? 'text/plain; charset=utf-8' : 'application/json',
      'user-agent': 'cofferdam',
      ...spec.env,
      ...signatureHeaders(await keys.signingKeys(claim.tenant, url), claim.id, text),
    };
    const dial: Dial = (await machine.proxy()).dialer.forTask({
      tenant: claim.tenant,
      egress: spec.egress ?? 'none',
    });
    const { httpCall } = await import('../../egress/http-call.ts');
    try {
      const sendRequest = (deadlineSignal: AbortSignal) =>
        httpCall(
          dial,
          { url, method, headers, body: text },
          (record) => note(connectNote(record)),
          deadlineSignal,
        );
      const {
        status,
        retryAfter,
        body: responseBody,
      } = await withDeadline(spec.timeout ?? timeout, sendRequest, { signal, name: 'The call' });
      permit.settle(status >= 500 ? 'failure' : 'success');
      const value = { status, body: responseBody };
      if (status >= 200 && status < 300)
        return { verdict: 'complete', result: { ...bareResult('returned'), value } };
      return {
        verdict: status >= 500 || status === 408 || status === 429 ? 'retry' : 'fail',
        result: { ...bareResult('error', `The destination answered ${status}.`), value },
        retryInMs: retryAfter && Math.min(retryAfter * 1000, HOUR),
      };
    } catch (error) {
      if (signal.aborted || error instanceof CofferdamError) throw error;
      permit.settle('failure');
      return {
        verdict: 'retry',
        result: bareResult(error instanceof DeadlineError ? 'timeout' : 'error', messageOf(error)),
      };
    }
  }

  return {
    admit,
    run,
    checkPolicy: async ({ egress }) => void machine.policy.admit(egress),
    probesWithTasks: true,
    breakerFor: ({ tenant, dependency }) => breakers.get(tenant, dependency),
  };
}

/** Signs a call as Standard Webhooks specifies, so that its libraries can verify it. A retry has the same id. */
function signatureHeaders(keys: Buffer[], taskId: string, body: string): Record<string, string> {
  // A dot separates the parts of what is signed, so the id must hold none.
  const id = encodeURIComponent(taskId).replaceAll('.', '%2E');
  const timestamp = Math.floor(Date.now() / 1000);
  const signatures = keys.map((key) =>
    createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64'),
  );
  return {
    'webhook-id': id,
    'webhook-timestamp': `${timestamp}`,
    'webhook-signature': signatures.map((signature) => `v1,${signature}`).join(' '),
  };
}
