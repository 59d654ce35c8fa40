import { failureCode } from '../dial.ts';
import { formatTarget, type Target } from '../host.ts';
import {
  copyBody,
  endToEnd,
  errorResponse,
  type Framing,
  formatHead,
  framingOf,
  type Header,
  itemsOf,
  readHead,
} from './http-message.ts';
import { ProxyProtocolError, type Wire } from './wire.ts';

interface PlainRequest {
  method: string;
  path: string;
  version: string;
  headers: Header[];
  framing: Framing;
}

const STATUS_LINE = /^HTTP\/1\.[01] ([1-9]\d\d)(?: ([\t -~\x80-\xff]*))?$/;

/**
 * Passes on one request and its response, and resolves to whether the client may send another. The
 * origin's connection serves this request alone, so no later one can ride on its check.
 */
export async function forward(
  client: Wire,
  origin: Wire,
  target: Target,
  request: PlainRequest,
): Promise<boolean> {
  let uploaded = false;
  let badBody: ProxyProtocolError | undefined;
  // Not awaited: the origin may answer before it has the whole body, or wait to say "100 Continue".
  (async () => {
    await origin.write(requestHead(request, target));
    await copyBody(client, origin, request.framing);
    uploaded = true;
    if ((await client.peek()) === undefined) await origin.end();
  })().catch((error) => {
    // If it was a write that failed, the origin is gone already and reading its response will say so.
    if (!(error instanceof ProxyProtocolError)) return;
    badBody = error;
    origin.destroy(error);
  });

  const { start, headers, framing } = await readResponse(client, origin, request).catch(async (error) => {
    const reason = `no valid response from ${formatTarget(target)}: ${failureCode(error)}`;
    await client.write(badBody ? errorResponse(400, badBody.message) : errorResponse(502, reason));
    throw error;
  });
  const reusable = uploaded && framing !== 'close' && wantsKeepAlive(request);
  await client.write(formatHead(start, [...headers, ['Connection', reusable ? 'keep-alive' : 'close']]));
  await copyBody(origin, client, framing);
  return reusable;
}

/** `Host` is the target that was checked, whatever the client put there. */
function requestHead({ method, path, version, headers, framing }: PlainRequest, target: Target): string {
  return formatHead(`${method} ${path} HTTP/${version}`, [
    ['Host', formatTarget(target).replace(/:80$/, '')],
    ...endToEnd(headers, framing).filter(([name]) => name.toLowerCase() !== 'host'),
    ['Connection', 'close'],
  ]);
}

/** Reads up to the final response's body, passing on any interim responses before it. */
async function readResponse(client: Wire, origin: Wire, { method }: PlainRequest) {
  for (;;) {
    const {
      start: [status = '', phrase = ''],
      headers,
    } = await readHead(origin, STATUS_LINE);
    const start = `HTTP/1.1 ${status} ${phrase}`;
    if (status === '101') throw new ProxyProtocolError('the origin switched protocols unasked');
    if (status.startsWith('1')) {
      await client.write(formatHead(start, endToEnd(headers, 0)));
      continue;
    }
    const bodiless = method === 'HEAD' || status === '204' || status === '304';
    const framing = bodiless ? 0 : (framingOf(headers) ?? 'close');
    return { start, headers: endToEnd(headers, framing), framing };
  }
}

function wantsKeepAlive({ version, headers }: PlainRequest): boolean {
  const options = [...itemsOf(headers, 'connection'), ...itemsOf(headers, 'proxy-connection')];
  return version === '1.1' && !options.includes('close');
}
