/** Reads an image's configuration from its registry, for a runtime that has the image pulled elsewhere. */
import { createHash } from 'node:crypto';
import * as z from 'zod';
import type { Dialer } from '../egress/dial.ts';
import { httpCall } from '../egress/http-call.ts';
import { CofferdamError, messageOf } from '../primitives/errors.ts';
import { SECOND } from '../primitives/units.ts';
import type { BreakerSet } from '../resilience/breaker-set.ts';
import { withDeadline } from '../resilience/deadline.ts';
import { basicAuthFor } from './credentials.ts';
import { badImage, isTasksFault } from './failure.ts';
import {
  ARCHITECTURE,
  CONFIG,
  configOf,
  descriptor,
  type ImageConfig,
  MANIFEST,
  MAX_DOCUMENT,
  parseDocument,
} from './image-config.ts';
import { parseReference, parseRegistry, pinned, type Reference } from './reference.ts';
import type { PullObserver } from './shared-pulls.ts';

const LOOK_UP = 30 * SECOND;
const MAX_REDIRECTS = 5;
const ACCEPT = [
  'application/vnd.oci.image.index.v1+json',
  'application/vnd.oci.image.manifest.v1+json',
  'application/vnd.docker.distribution.manifest.list.v2+json',
  'application/vnd.docker.distribution.manifest.v2+json',
].join();

const platform = z.object({ os: z.string(), architecture: z.string() }).optional();
const INDEX = z.object({ manifests: z.array(descriptor.extend({ platform })).optional() });
const GRANT = z.object({ token: z.string().optional(), access_token: z.string().optional() });

interface LookUpOptions {
  dialer: Dialer;
  breakers: BreakerSet;
  authFile?: string;
  /** These are asked over plain HTTP. */
  insecureRegistries: string[];
}

/** `reference` has the digest, so that what runs is what was read. */
export type LookUp = (
  image: string,
  asker: PullObserver & { tenant: string },
) => Promise<{ reference: string; config: ImageConfig }>;

type Get = (url: URL, authorization?: string) => ReturnType<typeof httpCall>;

export function createLookUp({ dialer, breakers, authFile, insecureRegistries }: LookUpOptions): LookUp {
  return async (image, { tenant, signal, onAudit = () => {} }) => {
    const reference = parseReference(image);
    const { registry } = reference;
    const dial = dialer.forTask({ tenant, egress: 'public' });
    const isInsecure = insecureRegistries.some((listed) => parseRegistry(listed) === registry);

    function look(limited: AbortSignal) {
      const get: Get = async (url, authorization) => {
        if (url.protocol !== 'https:' && !(isInsecure && url.protocol === 'http:'))
          throw badImage('its registry leads to an address that is not https');
        const headers = { accept: ACCEPT, ...(authorization && { authorization }) };
        const call = { url: url.href, method: 'GET', headers, body: '', maxAnswer: MAX_DOCUMENT };
        return httpCall(dial, call, onAudit, limited);
      };
      const origin = `${isInsecure ? 'http' : 'https'}://${registry === 'docker.io' ? 'registry-1.docker.io' : registry}`;
      return readImage(reference, repositoryAt(origin, reference, get, basicAuthFor(registry, authFile)));
    }

    const isFinal = (error: unknown) =>
      isTasksFault(error) || (error instanceof CofferdamError && error.code === 'forbidden');
    const attempt = () => withDeadline(LOOK_UP, look, { signal, name: 'the registry' });
    return breakers
      .get(tenant, registry)
      .run(attempt, { signal, isFailure: (error) => !isFinal(error) })
      .catch((cause) => {
        signal.throwIfAborted();
        const why = messageOf(cause).replace(/\.$/, '');
        const message = `The command of ${reference.text} could not be read: ${why}. With "cmd" it need not be.`;
        throw new CofferdamError(isFinal(cause) ? 'invalid' : 'unavailable', message, { cause });
      });
  };
}

async function readImage(reference: Reference, read: (path: string) => Promise<string>) {
  const top = await read(`manifests/${reference.version.slice(1)}`);
  const { manifests } = parseDocument('index', top, INDEX);
  // The nodes may have another architecture than ours, but an image's command seldom differs by that.
  const forLinux = manifests?.filter(({ platform }) => platform?.os === 'linux');
  const chosen = forLinux?.find(({ platform }) => platform?.architecture === ARCHITECTURE) ?? forLinux?.[0];
  if (manifests && !chosen) throw badImage('it is not made for Linux');
  const manifest = parseDocument(
    'manifest',
    chosen ? await read(`manifests/${chosen.digest}`) : top,
    MANIFEST,
  );
  const { config } = parseDocument('config', await read(`blobs/${manifest.config.digest}`), CONFIG);
  const digest = `sha256:${createHash('sha256').update(top).digest('hex')}`;
  const exact = reference.version.startsWith('@') ? reference : pinned(reference, digest);
  return { reference: exact.text, config: configOf(config) };
}

/** Gives a function that reads a path of the repository. No credential follows a redirect. */
function repositoryAt(origin: string, { repository }: Reference, get: Get, basic?: string) {
  let authorization: string | undefined;

  async function answer(challenge = ''): Promise<string | undefined> {
    const parameter = (name: string) => new RegExp(`\\b${name}="([^"]*)"`).exec(challenge)?.[1];
    const realm = parameter('realm');
    if (!/^bearer /i.test(challenge) || !realm) return basic;
    const url = new URL(realm, origin);
    url.searchParams.set('service', parameter('service') ?? '');
    url.searchParams.set('scope', `repository:${repository}:pull`);
    const grant = parseDocument('token', bodyOf(await get(url, basic)), GRANT);
    return `Bearer ${grant.token ?? grant.access_token}`;
  }

  return async (path: string) => {
    let url = new URL(`/v2/${repository}/${path}`, origin);
    let reply = await get(url, authorization);
    if (reply.status === 401) {
      authorization = await answer(reply.headers['www-authenticate']);
      reply = await get(url, authorization);
    }
    for (let hops = 0; reply.headers.location && reply.status !== 200 && hops < MAX_REDIRECTS; hops++) {
      const next = new URL(reply.headers.location, url);
      reply = await get(next, next.origin === new URL(origin).origin ? authorization : undefined);
      url = next;
    }
    return bodyOf(reply);
  };
}

function bodyOf({ status, body }: { status: number; body: string }): string {
  if (status === 200) return body;
  const why = `its registry answered ${status}`;
  throw status >= 500 || status === 408 || status === 429 ? new Error(why) : badImage(why);
}
