/** The pod of a box, and the Secret with its task's variables. Pure. */
import { createHash } from 'node:crypto';
import type { V1Container, V1Pod, V1Secret } from '@kubernetes/client-node';
import type { Resources } from '../../api/spec.ts';
import { MiB, SECOND } from '../../primitives/units.ts';
import { USER_HOME } from '../shared/environment.ts';
import { sandboxLimits } from '../shared/limits.ts';
import type { Names } from './names.ts';

/** Where the init's image has it. */
const SHIPPED_INIT = '/usr/local/bin/cofferdam-init';

/** Beyond the task's memory: for the init and its bridge, and in a RuntimeClass for the guest's kernel. */
const HEADROOM = { plain: 16 * MiB, guest: 64 * MiB };
const INSTALLER_MILLICPUS = 500;

export interface PodSettings {
  initImage: string;
  pullSecrets: string[];
  cpuShare: number;
}

export interface PodPlan {
  names: Names;
  image: string;
  resources: Resources;
  runtimeClass?: string;
  env?: Record<string, string>;
  /** Whether it reaches anything but through us. */
  hasNetwork: boolean;
  isLive?: boolean;
  /** After this the cluster ends the pod, whatever has become of us. */
  lifeMs: number;
  /** If given, the init leaves when it has heard nothing from us for this long. */
  lonelyMs?: number;
}

const seconds = (ms: number) => Math.ceil(ms / SECOND);

/** Meets the `restricted` Pod Security level. No text of the task is in it, so Kubernetes expands none. */
export function podManifest(plan: PodPlan, { initImage, pullSecrets, cpuShare }: PodSettings): V1Pod {
  const { names, runtimeClass, lonelyMs = 0 } = plan;
  const { limits, memoryAndFiles } = sandboxLimits(plan.resources);
  const memory = `${memoryAndFiles + (runtimeClass ? HEADROOM.guest : HEADROOM.plain)}`;
  const millicpus = Math.ceil(limits.cpus * 1000);
  const confined = (cpuLimit: number): Omit<V1Container, 'name'> => ({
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
  const user = runtimeClass ? 1000 : ownUser(names.pod);

  return {
    metadata: { name: names.pod, labels: names.labels },
    spec: {
      restartPolicy: 'Never',
      runtimeClassName: runtimeClass,
      activeDeadlineSeconds: seconds(plan.lifeMs),
      // Never 0: the pod would leave the API, and so lose its policy, while it still runs.
      terminationGracePeriodSeconds: 1,
      automountServiceAccountToken: false,
      enableServiceLinks: false,
      hostname: 'sandbox',
      imagePullSecrets: pullSecrets.map((name) => ({ name })),
      // With no way to a resolver, a look-up should fail at once.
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
          // A guest's whole pod is one cgroup, whose limit is that of its largest container.
          ...confined(runtimeClass ? millicpus : Math.max(millicpus, INSTALLER_MILLICPUS)),
          name: 'install',
          image: initImage,
          command: [SHIPPED_INIT, 'install', `${names.tools}/init`],
          volumeMounts: [{ name: 'tools', mountPath: names.tools }],
        },
      ],
      containers: [
        {
          ...confined(millicpus),
          name: 'main',
          image: plan.image,
          command: [`${names.tools}/init`, 'wait', `${seconds(lonelyMs)}`],
          workingDir: '/workspace',
          envFrom: plan.env && [{ secretRef: { name: names.secret } }],
          volumeMounts: [
            { name: 'tools', mountPath: names.tools, readOnly: true },
            { name: 'files', mountPath: '/workspace', subPath: 'workspace' },
            { name: 'files', mountPath: '/tmp', subPath: 'tmp' },
            ...(plan.isLive ? [{ name: 'files', mountPath: USER_HOME, subPath: 'home' }] : []),
          ],
        },
      ],
    },
  };
}

/** On the node's own kernel the limit on processes counts all those of one user, so each pod has its own. */
const ownUser = (pod: string) => 2 ** 30 + (createHash('sha256').update(pod).digest().readUInt32BE() >>> 3);

/** native/init/pod.c unwraps these. */
export function secretManifest({ secret, labels }: Names, env: Record<string, string>): V1Secret {
  const wrapped = Object.entries(env).map(([name, value], i) => [`COFFERDAM_ENV_${i}`, `${name}=${value}`]);
  return { metadata: { name: secret, labels }, immutable: true, stringData: Object.fromEntries(wrapped) };
}
