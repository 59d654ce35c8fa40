/** What a pod's status means for its task. Pure. */
import type { V1ContainerStatus, V1Pod } from '@kubernetes/client-node';
import type { Resources } from '../../api/spec.ts';
import { invalid } from '../../primitives/errors.ts';
import { formatSize } from '../../primitives/units.ts';
import { BoxGone } from '../runtime.ts';
import { sandboxLimits } from '../shared/limits.ts';

const PULL_FAILURES = ['ErrImagePull', 'ImagePullBackOff', 'InvalidImageName', 'ErrImageNeverPull'];
/** As against a registry that is down, which is worth another attempt. */
const NO_SUCH_IMAGE = /not found|manifest unknown|denied|unauthorized|forbidden|no match for platform/i;

const mainOf = ({ status }: V1Pod) => status?.containerStatuses?.find(({ name }) => name === 'main');
const containersOf = ({ status }: V1Pod) => [
  ...(status?.initContainerStatuses ?? []),
  ...(status?.containerStatuses ?? []),
];
const inWords = ({ reason, message }: { reason?: string; message?: string }) =>
  [reason, message].filter(Boolean).join(': ');

export const isRunning = (pod: V1Pod) => Boolean(mainOf(pod)?.state?.running && pod.status?.podIP);

export const hasEnded = (pod: V1Pod) =>
  ['Succeeded', 'Failed'].includes(pod.status?.phase ?? '') || mainOf(pod)?.state?.terminated !== undefined;

export const digestOf = (pod: V1Pod) => /@(sha256:[\da-f]{64})$/.exec(mainOf(pod)?.imageID ?? '')?.[1];

export const outOfMemory = (resources: Resources) =>
  `The task went over its memory limit of ${formatSize(sandboxLimits(resources).limits.memory)}.`;

/** Why a pod can no longer be used, if so. */
export function whyGone(pod: V1Pod | undefined, resources: Resources): BoxGone | undefined {
  if (pod && mainOf(pod)?.state?.terminated?.reason === 'OOMKilled')
    return new BoxGone('oom', outOfMemory(resources));
  const disruption = pod?.status?.conditions?.find(({ type }) => type === 'DisruptionTarget');
  if (!pod || pod.metadata?.deletionTimestamp)
    return new BoxGone('lost', `The pod was deleted${disruption ? ` (${inWords(disruption)})` : ''}.`);
  if (!hasEnded(pod)) return undefined;
  const failed = containersOf(pod).find(({ state }) => state?.terminated?.exitCode)?.state?.terminated;
  const cause = pod.status?.reason ? pod.status : (disruption ?? failed);
  return new BoxGone('lost', `The pod ended${cause ? ` (${inWords(cause)})` : ''}.`);
}

export function whyUnpulled(pod: V1Pod): Error | undefined {
  const isFailing = ({ state }: V1ContainerStatus) => PULL_FAILURES.includes(state?.waiting?.reason ?? '');
  const container = containersOf(pod).find(isFailing);
  if (!container) return undefined;
  const message = `${container.image} cannot be pulled (${inWords(container.state?.waiting ?? {})})`;
  if (container.name !== 'main') return new Error(`COFFERDAM_KUBERNETES_INIT_IMAGE: ${message}`);
  return NO_SUCH_IMAGE.test(message) ? invalid([{ path: ['image'], message }]) : new Error(message);
}

/** What the pod itself says of why it has not started. */
export function whyWaiting(pod: V1Pod): string | undefined {
  const unscheduled = pod.status?.conditions?.find(
    ({ type, status }) => type === 'PodScheduled' && status === 'False',
  );
  const cause = unscheduled ?? containersOf(pod).find(({ state }) => state?.waiting?.message)?.state?.waiting;
  return cause && inWords(cause);
}
