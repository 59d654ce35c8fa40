import * as z from 'zod';
import { duration, flag, listOf } from '../primitives/scalars.ts';
import { DAY, HOUR, SECOND } from '../primitives/units.ts';
import { count, fraction, text } from './values.ts';

const name = text.regex(/^[a-z\d]([a-z\d.-]{0,251}[a-z\d])?$/, 'is not a name that Kubernetes takes');

/** docs/operations/kubernetes.md explains each setting, and a test keeps that page in step with this schema. */
export const kubernetesSettings = z.strictObject({
  initImage: text.optional(),
  kubeconfig: text.optional(),
  microvmClass: name.default('kata-fc'),
  gvisorClass: name.default('gvisor'),
  pullSecrets: listOf(name).default([]),
  cpuShare: fraction(0).default(0.25),
  prometheusNamespace: name.optional(),
  acceptOpenNode: flag.default(false),
  startTimeout: duration(SECOND, DAY).prefault('5m'),
  policyTimeout: duration(SECOND, HOUR).prefault('20s'),
  canaryInterval: duration(SECOND, DAY).prefault('5m'),
  patience: duration(SECOND, DAY).prefault('1h'),
  callTimeout: duration(SECOND, HOUR).prefault('15s'),
  watchTimeout: duration(2 * SECOND, HOUR).prefault('30s'),
  podCalls: count(1).default(20),
  policyCalls: count(1).default(15),
});
