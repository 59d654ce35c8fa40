/** Builds the NetworkPolicy of a box, and tells whether another policy widens it. This file does no I/O. */
import type {
  V1LabelSelector,
  V1NetworkPolicy,
  V1NetworkPolicyPeer,
  V1NetworkPolicyPort,
} from '@kubernetes/client-node';
import type { AddressBlock } from '../../egress/blocks.ts';
import type { PodNames } from './names.ts';

/** A peer that a pod may talk to, on one port or on all ports. */
interface AllowedPeer {
  peer: V1NetworkPolicyPeer;
  port?: number;
}

export interface AllowedTraffic {
  ingress: AllowedPeer[];
  egress: AllowedPeer[];
}

const podsIn = (namespace: string, matchLabels: Record<string, string>): V1NetworkPolicyPeer => ({
  namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': namespace } },
  podSelector: { matchLabels },
});

const DNS: AllowedPeer = { peer: podsIn('kube-system', { 'k8s-app': 'kube-dns' }), port: 53 };

export const peerOf = ({ labels }: PodNames) => ({ podSelector: { matchLabels: labels } });

/**
 * Returns the traffic that a pod's policy allows. `blocks` are the address ranges that it may reach. Without them
 * it reaches nothing, not even DNS.
 */
export function allowedTrafficFor(
  blocks: AddressBlock[] | undefined,
  prometheusNamespace?: string,
): AllowedTraffic {
  const ranges = blocks?.map(({ cidr, except, port }) => ({ peer: { ipBlock: { cidr, except } }, port }));
  return {
    ingress: prometheusNamespace
      ? [{ peer: podsIn(prometheusNamespace, { 'app.kubernetes.io/name': 'prometheus' }) }]
      : [],
    egress: ranges ? [DNS, ...ranges] : [],
  };
}

export function policyManifest(names: PodNames, { ingress, egress }: AllowedTraffic): V1NetworkPolicy {
  const portsOf = (port?: number): V1NetworkPolicyPort[] | undefined =>
    port ? ['UDP', 'TCP'].map((protocol) => ({ protocol, port })) : undefined;
  return {
    metadata: { name: names.policy, labels: names.labels },
    spec: {
      ...peerOf(names),
      policyTypes: ['Ingress', 'Egress'],
      // The client's types name this field `_from`, but the manifest is sent as it is, so it has the API's name.
      ingress: ingress.map(({ peer, port }) => ({ from: [peer], ports: portsOf(port) })),
      egress: egress.map(({ peer, port }) => ({ to: [peer], ports: portsOf(port) })),
    },
  };
}

/**
 * Whether the policy selects a pod with these labels and allows some traffic. Policies add up, so such a policy
 * widens what the pod's own policy allows.
 */
export function allowsTrafficFor({ spec }: V1NetworkPolicy, labels: Record<string, string>): boolean {
  const rules = { Ingress: spec?.ingress, Egress: spec?.egress };
  const allows = spec?.policyTypes?.some((type) => rules[type as keyof typeof rules]?.length) ?? false;
  return allows && selects(spec?.podSelector ?? {}, labels);
}

function selects({ matchLabels = {}, matchExpressions = [] }: V1LabelSelector, labels: PodNames['labels']) {
  return (
    Object.entries(matchLabels).every(([key, value]) => labels[key] === value) &&
    matchExpressions.every(({ key, operator, values }) => {
      const value = Object.hasOwn(labels, key) ? labels[key] : undefined;
      const isMatch = value !== undefined && (!operator.endsWith('In') || values?.includes(value));
      return operator === 'In' || operator === 'Exists' ? isMatch : !isMatch;
    })
  );
}
