/** Works out what a pod's status means for its task. This file does no I/O. */
import type { V1ContainerStatus, V1Pod } from '@kubernetes/client-node';
import type { Resources } from '../../api/spec.ts';
import { invalid } from '../../primitives/errors.ts';
import { formatSize } from '../../primitives/units.ts';
import { BoxGone } from '../runtime.ts';
import { sandboxLimits } from '../shared/limits.ts';

const PULL_FAILURES = ['ErrImagePull', 'ImagePullBackOff', 'InvalidImageName', 'ErrImageNeverPull'];
/** These messages mean that the task named a bad image. Any other failure to pull is worth another attempt. */
const NO_SUCH_IMAGE = /not found|manifest unknown|denied|unauthorized|forbidden|no match for platform/i;

const mainContainerOf = ({ status }: V1Pod) => status?.containerStatuses?.find(({ name }) => name === 'main');
const containersOf = ({ status }: V1Pod) => [
  ...(status?.initContainerStatuses ?? []),
  ...(status?.containerStatuses ?? []),
];
const describeCause = ({ reason, message }: { reason?: string; message?: string }) =>
  [reason, message].filter(Boolean).join(': ');

export const isRunning = (pod: V1Pod) => Boolean(mainContainerOf(pod)?.state?.running && pod.status?.podIP);

export const hasEnded = (pod: V1Pod) =>
  ['Succeeded', 'Failed'].includes(pod.status?.phase ?? '') ||
  mainContainerOf(pod)?.state?.terminated !== undefined;

export const digestOf = (pod: V1Pod) =>
  /@(sha256:[\da-f]{64})$/.exec(mainContainerOf(pod)?.imageID ?? '')?.[1];

export const outOfMemoryMessage = (resources: Resources) =>
  `The task went over its memory limit of ${formatSize(sandboxLimits(resources).limits.memory)}.`;

/** Returns the reason that a pod can no longer be used, or undefined if it still can. */
export function whyGone(pod: V1Pod | undefined, resources: Resources): BoxGone | undefined {
  if (pod && mainContainerOf(pod)?.state?.terminated?.reason === 'OOMKilled')
    return new BoxGone('oom', outOfMemoryMessage(resources));
  const disruption = pod?.status?.conditions?.find(({ type }) => type === 'DisruptionTarget');
  if (!pod || pod.metadata?.deletionTimestamp)
    return new BoxGone('lost', `The pod was deleted${disruption ? ` (${describeCause(disruption)})` : ''}.`);
  if (!hasEnded(pod)) return undefined;
  const failed = containersOf(pod).find(({ state }) => state?.terminated?.exitCode)?.state?.terminated;
  const cause = pod.status?.reason ? pod.status : (disruption ?? failed);
  return new BoxGone('lost', `The pod ended${cause ? ` (${describeCause(cause)})` : ''}.`);
}

export function whyPullFailed(pod: V1Pod): Error | undefined {
  const isFailing = ({ state }: V1ContainerStatus) => PULL_FAILURES.includes(state?.waiting?.reason ?? '');
  const container = containersOf(pod).find(isFailing);
  if (!container) return undefined;
  const message = `${container.image} cannot be pulled (${describeCause(container.state?.waiting ?? {})})`;
  if (container.name !== 'main') return new Error(`COFFERDAM_KUBERNETES_INIT_IMAGE: ${message}`);
  return NO_SUCH_IMAGE.test(message) ? invalid([{ path: ['image'], message }]) : new Error(message);
}

/** Returns the reason that the pod's status gives for not having started. */
export function whyWaiting(pod: V1Pod): string | undefined {
  const unscheduled = pod.status?.conditions?.find(
    ({ type, status }) => type === 'PodScheduled' && status === 'False',
  );
  const cause = unscheduled ?? containersOf(pod).find(({ state }) => state?.waiting?.message)?.state?.waiting;
  return cause && describeCause(cause);
}
