/** The names and labels of a box's Kubernetes objects. Any replica of the server can derive them again. */
import { createHmac, randomBytes } from 'node:crypto';

const INSTALLATION_LABEL = 'cofferdam/installation';
export const BOX_LABEL = 'cofferdam/box';
const PROBE_PREFIX = 'probe-';
/** A title is cut to this length, so that the longest name stays within the 63 characters of a host name. */
const MAX_TITLE_LENGTH = 20;

export interface PodOwner {
  installation: string;
  /** The secret is the same in every replica, so that any replica can attach to any pod. */
  secret: Buffer;
}

export interface PodNames {
  pod: string;
  policy: string;
  secret: string;
  labels: Record<string, string>;
  /**
   * The folder that holds the init, the program that runs commands in the pod. Its name is unguessable, because an
   * image could otherwise put a link there and so run an init of its own.
   */
  toolsDir: string;
  /** The key that the server must present when it connects to the init. */
  key: Buffer;
}

export const selectorOf = (installation: string) => `${INSTALLATION_LABEL}=${installation}`;

/** Makes a box name for a probe pod, which only tests the network and has no task in the ledger. */
export const probeName = () => PROBE_PREFIX + randomBytes(4).toString('hex');
export const isProbe = (box: string) => box.startsWith(PROBE_PREFIX);

/** Derives the names for one box. `title` only makes them readable, and need not be unique. */
export function namesOf(
  { installation, secret }: PodOwner,
  box: string,
  title: string,
  hasNetworkPolicy: boolean,
): PodNames {
  const words = title.toLowerCase().match(/[a-z\d]+/g) ?? ['task'];
  const id = `${words.join('-').slice(0, MAX_TITLE_LENGTH).replace(/-$/, '')}-${installation}-${box}`;
  const derive = (purpose: string) => createHmac('sha256', secret).update(`${purpose} ${id}`).digest();
  return {
    toolsDir: `/.cofferdam-${derive('tools').toString('hex', 0, 8)}`,
    key: derive('key'),
    pod: `${hasNetworkPolicy ? 'secure-job' : 'job'}-${id}`,
    policy: `isolate-${id}`,
    secret: `env-${id}`,
    labels: {
      'managed-by': 'cofferdam',
      'job-id': id,
      [INSTALLATION_LABEL]: installation,
      [BOX_LABEL]: box,
      ...(hasNetworkPolicy && { security: 'high' }),
    },
  };
}
