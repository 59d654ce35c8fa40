import type { V1ObjectMeta, V1Pod } from '@kubernetes/client-node';
import { DAY, HOUR } from '../../primitives/units.ts';
import { BOX_LABEL, isProbe, selectorOf } from './names.ts';
import type { Namespace } from './namespace.ts';
import { hasEnded } from './pod-status.ts';

/** A probe pod tests the network and belongs to no task, so it is kept until it ends or reaches this age. */
export const PROBE_LIFETIME_MS = DAY;

const boxOf = (metadata?: V1ObjectMeta) => metadata?.labels?.[BOX_LABEL] ?? '';
const ageOf = (metadata?: V1ObjectMeta) => Date.now() - Date.parse(String(metadata?.creationTimestamp));

/**
 * Removes this installation's pods, policies and Secrets that belong to no running attempt. An attempt is in the
 * ledger before any of its objects is made, so it is safe to list the objects first and ask the ledger afterwards.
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
      ? !hasEnded(pod) && ageOf(pod.metadata) < PROBE_LIFETIME_MS
      : isWanted(boxOf(pod.metadata));
  for (const pod of pods) {
    const { name = '', deletionTimestamp } = pod.metadata ?? {};
    if (!deletionTimestamp && !(await isInUse(pod))) await namespace.delete('pods', name);
  }

  // A policy must outlast its pod, so only objects with no pod and no owner are removed here. The cluster removes an
  // owned object after its pod.
  const boxesWithPods = new Set(pods.map(({ metadata }) => boxOf(metadata)));
  for (const kind of ['networkpolicies', 'secrets'] as const) {
    for (const { metadata } of (await namespace.list(kind, query)).items) {
      const box = boxOf(metadata);
      if (boxesWithPods.has(box) || metadata?.ownerReferences) continue;
      if (isProbe(box) ? ageOf(metadata) > HOUR : !(await isWanted(box)))
        await namespace.delete(kind, metadata?.name ?? '');
    }
  }
}
