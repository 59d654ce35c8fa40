/**
 * Reads an image's configuration from its registry without downloading its layers. This is for Kubernetes, where
 * the nodes pull the image themselves.
 */
import { createHash } from 'node:crypto';
import * as z from 'zod';
import type { Dialer } from '../egress/dial.ts';
import { httpCall } from '../egress/http-call.ts';
import { CofferdamError, messageOf } from '../primitives/errors.ts';
import { SECOND } from '../primitives/units.ts';
import type { BreakerSet } from '../resilience/breaker-set.ts';
import { withDeadline } from '../resilience/deadline.ts';
import { basicAuthFor } from './credentials.ts';
import { badImageError, isTaskError } from './failure.ts';
import {
  ARCHITECTURE,
  CONFIG,
  configOf,
  descriptor,
  type ImageConfig,
  MANIFEST,
  MAX_DOCUMENT_BYTES,
  parseDocument,
} from './image-config.ts';
import { type ImageReference, parseReference, parseRegistry, pinned } from './reference.ts';
import type { PullObserver } from './shared-pulls.ts';

const LOOK_UP_TIMEOUT_MS = 30 * SECOND;
const MAX_REDIRECTS = 5;
const ACCEPT = [
  'application/vnd.oci.image.index.v1+json',
  'application/vnd.oci.image.manifest.v1+json',
  'application/vnd.docker.distribution.manifest.list.v2+json',
  'application/vnd.docker.distribution.manifest.v2+json',
].join();

const platform = z.object({ os: z.string(), architecture: z.string() }).optional();
const INDEX = z.object({ manifests: z.array(descriptor.extend({ platform })).optional() });
const TOKEN_RESPONSE = z.object({ token: z.string().optional(), access_token: z.string().optional() });

interface LookUpOptions {
  dialer: Dialer;
  breakers: BreakerSet;
  authFile?: string;
  /** These registries are reached over plain HTTP. */
  insecureRegistries: string[];
}

/** The returned `reference` names the image by digest, so that the image which runs is the one that was read. */
export type LookUp = (
  image: string,
  caller: PullObserver & { tenant: string },
) => Promise<{ reference: string; config: ImageConfig }>;

type HttpGet = (url: URL, authorization?: string) => ReturnType<typeof httpCall>;

export function createLookUp({ dialer, breakers, authFile, insecureRegistries }: LookUpOptions): LookUp {
  return async (image, { tenant, signal, onAudit = () => {} }) => {
    const reference = parseReference(image);
    const { registry } = reference;
    const dial = dialer.forTask({ tenant, egress: 'public' });
    const isInsecure = insecureRegistries.some((listed) => parseRegistry(listed) === registry);

    function readFromRegistry(deadlineSignal: AbortSignal) {
      const get: HttpGet = async (url, authorization) => {
        if (url.protocol !== 'https:' && !(isInsecure && url.protocol === 'http:'))
          throw badImageError('its registry leads to an address that is not https');
        const headers = { accept: ACCEPT, ...(authorization && { authorization }) };
        const call = {
          url: url.href,
          method: 'GET',
          headers,
          body: '',
          maxResponseBytes: MAX_DOCUMENT_BYTES,
        };
        return httpCall(dial, call, onAudit, deadlineSignal);
      };
      const origin = `${isInsecure ? 'http' : 'https'}://${registry === 'docker.io' ? 'registry-1.docker.io' : registry}`;
      return readImage(reference, repositoryReader(origin, reference, get, basicAuthFor(registry, authFile)));
    }

    const isPermanent = (error: unknown) =>
      isTaskError(error) || (error instanceof CofferdamError && error.code === 'forbidden');
    const attempt = () =>
      withDeadline(LOOK_UP_TIMEOUT_MS, readFromRegistry, { signal, name: 'the registry' });
    return breakers
      .get(tenant, registry)
      .run(attempt, { signal, isFailure: (error) => !isPermanent(error) })
      .catch((cause) => {
        signal.throwIfAborted();
        const why = messageOf(cause).replace(/\.$/, '');
        const message = `The command of ${reference.text} could not be read: ${why}. With "cmd" it need not be.`;
        throw new CofferdamError(isPermanent(cause) ? 'invalid' : 'unavailable', message, { cause });
      });
  };
}

async function readImage(reference: ImageReference, read: (path: string) => Promise<string>) {
  const topManifest = await read(`manifests/${reference.version.slice(1)}`);
  const { manifests } = parseDocument('index', topManifest, INDEX);
  // Prefer the server's architecture, but accept any Linux image. The cluster's nodes may have another
  // architecture, and an image's command seldom depends on it.
  const forLinux = manifests?.filter(({ platform }) => platform?.os === 'linux');
  const chosen = forLinux?.find(({ platform }) => platform?.architecture === ARCHITECTURE) ?? forLinux?.[0];
  if (manifests && !chosen) throw badImageError('it is not made for Linux');
  const manifest = parseDocument(
    'manifest',
    chosen ? await read(`manifests/${chosen.digest}`) : topManifest,
    MANIFEST,
  );
  const { config } = parseDocument('config', await read(`blobs/${manifest.config.digest}`), CONFIG);
  const digest = `sha256:${createHash('sha256').update(topManifest).digest('hex')}`;
  const pinnedReference = reference.version.startsWith('@') ? reference : pinned(reference, digest);
  return { reference: pinnedReference.text, config: configOf(config) };
}

/** Returns a function that reads a path of the repository. No credential follows a redirect to another origin. */
function repositoryReader(origin: string, { repository }: ImageReference, get: HttpGet, basicAuth?: string) {
  let authorization: string | undefined;

  async function answerChallenge(challenge = ''): Promise<string | undefined> {
    const parameter = (name: string) => new RegExp(`\\b${name}="([^"]*)"`).exec(challenge)?.[1];
    const realm = parameter('realm');
    if (!/^bearer /i.test(challenge) || !realm) return basicAuth;
    const url = new URL(realm, origin);
    url.searchParams.set('service', parameter('service') ?? '');
    url.searchParams.set('scope', `repository:${repository}:pull`);
    const grant = parseDocument('token', bodyOf(await get(url, basicAuth)), TOKEN_RESPONSE);
    return `Bearer ${grant.token ?? grant.access_token}`;
  }

  return async (path: string) => {
    let url = new URL(`/v2/${repository}/${path}`, origin);
    let reply = await get(url, authorization);
    if (reply.status === 401) {
      authorization = await answerChallenge(reply.headers['www-authenticate']);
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
  throw status >= 500 || status === 408 || status === 429 ? new Error(why) : badImageError(why);
}
