/** What a box's objects are called, and how they are found again. */
import { createHmac, randomBytes } from 'node:crypto';

const INSTALLATION = 'cofferdam/installation';
export const BOX = 'cofferdam/box';
const PROBE = 'probe-';
/** So that the longest name stays within the 63 characters of a host name. */
const READABLE = 20;

export interface PodOwner {
  installation: string;
  /** The same in every replica, so that any of them can attach to any pod. */
  secret: Buffer;
}

export interface Names {
  pod: string;
  policy: string;
  secret: string;
  labels: Record<string, string>;
  /** Where the init is mounted. An image that knew could put a link there, and so run an init of its own. */
  tools: string;
  /** Admits a session to the init. */
  key: Buffer;
}

export const selectorOf = (installation: string) => `${INSTALLATION}=${installation}`;

/** For a box of our own, which the ledger does not know. */
export const probeName = () => PROBE + randomBytes(4).toString('hex');
export const isProbe = (box: string) => box.startsWith(PROBE);

/** `title` only helps the reader. The box and the installation make the names unique. */
export function namesOf(
  { installation, secret }: PodOwner,
  box: string,
  title: string,
  isGuarded: boolean,
): Names {
  const words = title.toLowerCase().match(/[a-z\d]+/g) ?? ['task'];
  const id = `${words.join('-').slice(0, READABLE).replace(/-$/, '')}-${installation}-${box}`;
  const derive = (purpose: string) => createHmac('sha256', secret).update(`${purpose} ${id}`).digest();
  return {
    tools: `/.cofferdam-${derive('tools').toString('hex', 0, 8)}`,
    key: derive('key'),
    pod: `${isGuarded ? 'secure-job' : 'job'}-${id}`,
    policy: `isolate-${id}`,
    secret: `env-${id}`,
    labels: {
      'managed-by': 'cofferdam',
      'job-id': id,
      [INSTALLATION]: installation,
      [BOX]: box,
      ...(isGuarded && { security: 'high' }),
    },
  };
}
