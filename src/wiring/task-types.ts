/** Wires up the task types: those that are built in, and those that users register. */
import { availableParallelism } from 'node:os';
import * as z from 'zod';
import type { Config } from '../config.ts';
import type { Breakers } from '../engine/breakers.ts';
import { Budget } from '../engine/budget.ts';
import { EventLoopMonitor } from '../engine/event-loop-monitor.ts';
import { machineMemory } from '../engine/health/load.ts';
import type { Logger } from '../engine/logger.ts';
import { boxedProcessor, type Machine, type Performer } from '../engine/processors/boxed.ts';
import { handlerProcessor } from '../engine/processors/handler.ts';
import type { Handler, Middleware } from '../engine/processors/handler-api.ts';
import type { WarmBoxes } from '../engine/processors/provision.ts';
import { settleOptions, type TypeOptions } from '../engine/processors/type-options.ts';
import { webhookProcessor } from '../engine/processors/webhook.ts';
import { workload } from '../engine/processors/workload.ts';
import { Registry } from '../engine/registry.ts';
import type { WebhookKeys } from '../engine/webhook-keys.ts';
import { CofferdamError, quote } from '../tasks/errors.ts';
import { name } from '../tasks/spec.ts';
import { validate } from '../tasks/validate.ts';

const BUILT_IN = ['trusted', 'untrusted', 'webhook', 'sandbox'];
const SANDBOX_SLOTS = 200;

const registration = z.object({
  type: name,
  handler: z.custom((value) => typeof value === 'function', 'must be a function'),
});

export function checkNotBuiltIn(type: string): void {
  if (BUILT_IN.includes(type))
    throw new CofferdamError('conflict', `The name ${quote(type)} belongs to a built-in type.`);
}

/** A replica that only accepts tasks needs none of the tools that run them. */
const onBehalfOfWorkers = (machine: Machine): Machine => ({
  ...machine,
  checkRuntime: async () => ({ memory: 'none', cpus: 'none', pids: 'none', disk: 'none' }),
  images: () => machine.images().then((store) => store && { ...store, ping: async () => {} }),
});

export function taskTypes(
  config: Config,
  tools: { machine: Machine; webhookKeys: WebhookKeys; breakers: Breakers; log: Logger },
  { performer: live, warm }: { performer: Performer; warm: WarmBoxes },
) {
  const { breakers, log } = tools;
  const machine = config.role === 'api' ? onBehalfOfWorkers(tools.machine) : tools.machine;
  // What fits is for the workers to say, and this may not be one.
  const ownMemory = config.role === 'api' ? Infinity : machineMemory();
  const { queues, capabilities, tenantShare, slots, memory = ownMemory, cpus = Infinity } = config.worker;
  const registry = new Registry({
    queues,
    capabilities,
    tenantShare,
    budget: new Budget({ slots, memory, cpus }),
  });

  const [plain, webhook] = [settleOptions({}), settleOptions({ preset: 'webhook' })];
  const [boxes, command] = [{ ...config, warm, isTrusted: false }, workload(config)];
  const trusted = boxedProcessor(machine, { ...boxes, isTrusted: true, minIsolation: 'process' }, command);
  const untrusted = boxedProcessor(machine, boxes, command);
  const { memoryShare: share, slots: sandboxSlots = Math.min(SANDBOX_SLOTS, Math.ceil(slots / 2)) } =
    config.sandboxes;
  const sandbox = boxedProcessor(machine, { ...boxes, isLive: true, share }, live);
  const caller = webhookProcessor({
    machine,
    keys: tools.webhookKeys,
    breakers: breakers.perTenant('webhook'),
    timeout: webhook.timeout,
  });
  const eventLoop = new EventLoopMonitor(log, config.claimLease);
  const add: Registry['add'] = (type) =>
    registry.add({ ...type, processor: eventLoop.watch(type.processor) });
  add({ ...plain, name: 'trusted', processor: trusted, slots: config.trustedPoolSize });
  add({ ...plain, name: 'untrusted', processor: untrusted, slots: config.untrustedPoolSize });
  add({ ...plain, name: 'sandbox', processor: sandbox, slots: sandboxSlots });
  add({ ...webhook, name: 'webhook', processor: caller, slots: config.webhookPoolSize });

  const shared: Middleware[] = [];
  return {
    registry,
    use: (middleware: Middleware) => void shared.push(middleware),
    register<Payload>(type: string, handler: Handler<Payload>, options: TypeOptions<Payload> = {}): void {
      validate(registration, { type, handler });
      checkNotBuiltIn(type);
      const settings = settleOptions(options);
      const breaker = settings.service ? breakers.named(`service:${settings.service}`) : undefined;
      const { maxOutput } = config;
      const processor = handlerProcessor(handler, {
        ...settings,
        breaker,
        shared,
        log,
        eventLoop,
        maxOutput,
      });
      const handlerSlots = settings.slots ?? config.worker.handlerSlots ?? 2 * availableParallelism();
      add({ ...settings, name: type, processor, slots: handlerSlots });
    },
  };
}
