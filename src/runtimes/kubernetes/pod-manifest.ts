/** Builds the manifests of a box's pod, and of the Secret with its task's variables. This file does no I/O. */
import { createHash } from 'node:crypto';
import type { V1Container, V1Pod, V1Secret } from '@kubernetes/client-node';
import type { Resources } from '../../api/spec.ts';
import { MiB, SECOND } from '../../primitives/units.ts';
import { USER_HOME } from '../shared/environment.ts';
import { sandboxLimits } from '../shared/limits.ts';
import type { PodNames } from './names.ts';

/**
 * The path, in Cofferdam's own image, of the init: the program that runs commands in a box. It is not a Kubernetes
 * init container, although one, named `install`, copies it into the pod.
 */
const SHIPPED_INIT = '/usr/local/bin/cofferdam-init';

/**
 * A pod gets this much memory beyond its task's. It is for the init, the bridge process that connects the server
 * to the init, and the guest kernel of a pod with a RuntimeClass.
 */
const HEADROOM_BYTES = { plain: 16 * MiB, guest: 64 * MiB };
const INSTALLER_MILLICPUS = 500;

export interface PodSettings {
  initImage: string;
  pullSecrets: string[];
  /** The fraction of its CPU limit that a pod requests. */
  cpuShare: number;
}

export interface PodPlan {
  names: PodNames;
  image: string;
  resources: Resources;
  runtimeClass?: string;
  env?: Record<string, string>;
  /** Whether the pod can connect to anything directly, and not only through the server's proxy. */
  hasNetwork: boolean;
  isLive?: boolean;
  /** After this long the cluster ends the pod, even if no server is left to remove it. */
  lifeMs: number;
  /** If this is set, the init exits when it has had no request for this long. */
  idleTimeoutMs?: number;
}

const toSeconds = (ms: number) => Math.ceil(ms / SECOND);

/**
 * Builds a pod that meets the `restricted` Pod Security level. The manifest holds no command or variable of the
 * task, so Kubernetes cannot expand a `$(NAME)` in them.
 */
export function podManifest(plan: PodPlan, { initImage, pullSecrets, cpuShare }: PodSettings): V1Pod {
  const { names, runtimeClass, idleTimeoutMs = 0 } = plan;
  const { limits, memoryAndFiles } = sandboxLimits(plan.resources);
  const memory = `${memoryAndFiles + (runtimeClass ? HEADROOM_BYTES.guest : HEADROOM_BYTES.plain)}`;
  const millicpus = Math.ceil(limits.cpus * 1000);
  const containerDefaults = (cpuLimit: number): Omit<V1Container, 'name'> => ({
    resources: {
      requests: { memory, cpu: `${Math.ceil(millicpus * cpuShare)}m` },
      limits: { memory, cpu: `${cpuLimit}m` },
    },
    securityContext: {
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ['ALL'] },
    },
  });
  const user = runtimeClass ? 1000 : uniqueUserId(names.pod);

  return {
    metadata: { name: names.pod, labels: names.labels },
    spec: {
      restartPolicy: 'Never',
      runtimeClassName: runtimeClass,
      activeDeadlineSeconds: toSeconds(plan.lifeMs),
      // This must not be 0, or a deleted pod would leave the API, and so lose its NetworkPolicy, while it still
      // runs.
      terminationGracePeriodSeconds: 1,
      automountServiceAccountToken: false,
      enableServiceLinks: false,
      hostname: 'sandbox',
      imagePullSecrets: pullSecrets.map((name) => ({ name })),
      // A pod that cannot reach a resolver is pointed at its own loopback, so that a look-up fails at once.
      ...(!plan.hasNetwork && { dnsPolicy: 'None', dnsConfig: { nameservers: ['127.0.0.1'] } }),
      securityContext: {
        runAsNonRoot: true,
        runAsUser: user,
        runAsGroup: user,
        seccompProfile: { type: 'RuntimeDefault' },
      },
      volumes: [
        { name: 'tools', emptyDir: {} },
        { name: 'files', emptyDir: { medium: 'Memory', sizeLimit: `${limits.disk}` } },
      ],
      initContainers: [
        {
          // Under a RuntimeClass the whole pod is one cgroup, which gets the limit of its largest container.
          ...containerDefaults(runtimeClass ? millicpus : Math.max(millicpus, INSTALLER_MILLICPUS)),
          name: 'install',
          image: initImage,
          command: [SHIPPED_INIT, 'install', `${names.toolsDir}/init`],
          volumeMounts: [{ name: 'tools', mountPath: names.toolsDir }],
        },
      ],
      containers: [
        {
          ...containerDefaults(millicpus),
          name: 'main',
          image: plan.image,
          command: [`${names.toolsDir}/init`, 'wait', `${toSeconds(idleTimeoutMs)}`],
          workingDir: '/workspace',
          envFrom: plan.env && [{ secretRef: { name: names.secret } }],
          volumeMounts: [
            { name: 'tools', mountPath: names.toolsDir, readOnly: true },
            { name: 'files', mountPath: '/workspace', subPath: 'workspace' },
            { name: 'files', mountPath: '/tmp', subPath: 'tmp' },
            ...(plan.isLive ? [{ name: 'files', mountPath: USER_HOME, subPath: 'home' }] : []),
          ],
        },
      ],
    },
  };
}

/** On the node's kernel, the process limit counts all of a user's processes, so each pod gets its own user id. */
const uniqueUserId = (pod: string) =>
  2 ** 30 + (createHash('sha256').update(pod).digest().readUInt32BE() >>> 3);

/**
 * Builds the Secret with a task's variables. Each is stored as `COFFERDAM_ENV_n=NAME=value`, which the init
 * unwraps (native/init/pod.c).
 */
export function secretManifest({ secret, labels }: PodNames, env: Record<string, string>): V1Secret {
  const wrapped = Object.entries(env).map(([name, value], i) => [`COFFERDAM_ENV_${i}`, `${name}=${value}`]);
  return { metadata: { name: secret, labels }, immutable: true, stringData: Object.fromEntries(wrapped) };
}
