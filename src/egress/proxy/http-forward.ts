import { failureCode } from '../dial.ts';
import { formatTarget, type Target } from '../host.ts';
import { type BufferedStream, ProxyProtocolError } from './buffered-stream.ts';
import {
  copyBody,
  endToEndHeaders,
  errorResponse,
  type Framing,
  formatHead,
  framingOf,
  type Header,
  headerValues,
  readHead,
} from './http-message.ts';

interface PlainRequest {
  method: string;
  path: string;
  version: string;
  headers: Header[];
  framing: Framing;
}

const STATUS_LINE = /^HTTP\/1\.[01] ([1-9]\d\d)(?: ([\t -~\x80-\xff]*))?$/;

/**
 * Forwards one request to the origin (the destination server), and its response to the client. Resolves to whether
 * the client may send another. The connection to the origin serves only this request, so a later request cannot
 * use it to skip the egress policy.
 */
export async function forwardRequest(
  client: BufferedStream,
  origin: BufferedStream,
  target: Target,
  request: PlainRequest,
): Promise<boolean> {
  let uploaded = false;
  let requestBodyError: ProxyProtocolError | undefined;
  // The upload is not awaited, because the origin may respond before it has the whole body, or send "100 Continue"
  // first.
  (async () => {
    await origin.write(requestHead(request, target));
    await copyBody(client, origin, request.framing);
    uploaded = true;
    if ((await client.peek()) === undefined) await origin.end();
  })().catch((error) => {
    // A failed write means that the origin has gone, which reading its response will report.
    if (!(error instanceof ProxyProtocolError)) return;
    requestBodyError = error;
    origin.destroy(error);
  });

  const { start, headers, framing } = await readResponse(client, origin, request).catch(async (error) => {
    const reason = `no valid response from ${formatTarget(target)}: ${failureCode(error)}`;
    await client.write(
      requestBodyError ? errorResponse(400, requestBodyError.message) : errorResponse(502, reason),
    );
    throw error;
  });
  const reusable = uploaded && framing !== 'close' && wantsKeepAlive(request);
  await client.write(formatHead(start, [...headers, ['Connection', reusable ? 'keep-alive' : 'close']]));
  await copyBody(origin, client, framing);
  return reusable;
}

/**
 * Formats the request line and headers for the origin. `Host` is set to the target that the policy checked,
 * whatever the client sent.
 */
function requestHead({ method, path, version, headers, framing }: PlainRequest, target: Target): string {
  return formatHead(`${method} ${path} HTTP/${version}`, [
    ['Host', formatTarget(target).replace(/:80$/, '')],
    ...endToEndHeaders(headers, framing).filter(([name]) => name.toLowerCase() !== 'host'),
    ['Connection', 'close'],
  ]);
}

/** Reads the final response's status line and headers, and passes any 1xx responses before it to the client. */
async function readResponse(client: BufferedStream, origin: BufferedStream, { method }: PlainRequest) {
  for (;;) {
    const {
      start: [status = '', phrase = ''],
      headers,
    } = await readHead(origin, STATUS_LINE);
    const start = `HTTP/1.1 ${status} ${phrase}`;
    if (status === '101') throw new ProxyProtocolError('the origin switched protocols unasked');
    if (status.startsWith('1')) {
      await client.write(formatHead(start, endToEndHeaders(headers, 0)));
      continue;
    }
    const bodiless = method === 'HEAD' || status === '204' || status === '304';
    const framing = bodiless ? 0 : (framingOf(headers) ?? 'close');
    return { start, headers: endToEndHeaders(headers, framing), framing };
  }
}

function wantsKeepAlive({ version, headers }: PlainRequest): boolean {
  const options = [...headerValues(headers, 'connection'), ...headerValues(headers, 'proxy-connection')];
  return version === '1.1' && !options.includes('close');
}
