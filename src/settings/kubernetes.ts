import * as z from 'zod';
import { duration, flag, listOf, numeric } from '../tasks/scalars.ts';
import { DAY, HOUR, SECOND } from '../tasks/units.ts';

const text = z.string().min(1);
const name = text.regex(/^[a-z\d]([a-z\d.-]{0,251}[a-z\d])?$/, 'is not a name that Kubernetes takes');

/** docs/kubernetes.md explains each, and a test keeps it in step. */
export const kubernetesSettings = z.strictObject({
  initImage: text.optional(),
  kubeconfig: text.optional(),
  microvmClass: name.default('kata-fc'),
  gvisorClass: name.default('gvisor'),
  pullSecrets: listOf(name).default([]),
  cpuShare: numeric(z.number().min(0).max(1)).default(0.25),
  prometheusNamespace: name.optional(),
  acceptOpenNode: flag.default(false),
  startTimeout: duration(SECOND, DAY).prefault('5m'),
  policyTimeout: duration(SECOND, HOUR).prefault('20s'),
  canaryInterval: duration(SECOND, DAY).prefault('5m'),
  patience: duration(SECOND, DAY).prefault('1h'),
  callTimeout: duration(SECOND, HOUR).prefault('15s'),
  watchTimeout: duration(2 * SECOND, HOUR).prefault('30s'),
  podCalls: numeric(z.int().min(1)).default(20),
  policyCalls: numeric(z.int().min(1)).default(15),
});
