import type { V1ObjectMeta, V1Pod } from '@kubernetes/client-node';
import { DAY, HOUR } from '../../primitives/units.ts';
import { BOX, isProbe, selectorOf } from './names.ts';
import type { Namespace } from './namespace.ts';
import { hasEnded } from './pod-status.ts';

export const PROBE_LIFE = DAY;

const boxOf = (metadata?: V1ObjectMeta) => metadata?.labels?.[BOX] ?? '';
const ageOf = (metadata?: V1ObjectMeta) => Date.now() - Date.parse(String(metadata?.creationTimestamp));

/**
 * Removes this installation's pods, policies and Secrets that no running attempt has. An attempt is in the
 * ledger before any of them is made, so it is safe to list first and ask afterwards.
 */
export async function reap(
  namespace: Namespace,
  installation: string,
  isWanted: (box: string) => Promise<boolean>,
): Promise<void> {
  const query = { labelSelector: selectorOf(installation) };
  const { items: pods } = await namespace.list('pods', query);
  const isInUse = async (pod: V1Pod) =>
    isProbe(boxOf(pod.metadata))
      ? !hasEnded(pod) && ageOf(pod.metadata) < PROBE_LIFE
      : isWanted(boxOf(pod.metadata));
  for (const pod of pods) {
    const { name = '', deletionTimestamp } = pod.metadata ?? {};
    if (!deletionTimestamp && !(await isInUse(pod))) await namespace.delete('pods', name);
  }

  // A policy must outlast its pod. What a pod owns, the cluster removes after it.
  const withPods = new Set(pods.map(({ metadata }) => boxOf(metadata)));
  for (const kind of ['networkpolicies', 'secrets'] as const) {
    for (const { metadata } of (await namespace.list(kind, query)).items) {
      const box = boxOf(metadata);
      if (withPods.has(box) || metadata?.ownerReferences) continue;
      if (isProbe(box) ? ageOf(metadata) > HOUR : !(await isWanted(box)))
        await namespace.delete(kind, metadata?.name ?? '');
    }
  }
}
