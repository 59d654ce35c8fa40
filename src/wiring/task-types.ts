/** Wires up the task types: those that are built in, and those that users register. */
import { availableParallelism } from 'node:os';
import * as z from 'zod';
import { name } from '../api/spec.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import { machineMemory } from '../monitoring/health/load.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import type { Logger } from '../primitives/logger.ts';
import { validate } from '../primitives/validate.ts';
import type { WebhookKeys } from '../secrets/webhook-keys.ts';
import type { Config } from '../settings/config.ts';
import { type BoxProgram, commandProcessor, type Machine } from '../task-types/command/processor.ts';
import type { WarmBoxes } from '../task-types/command/provision.ts';
import { workload } from '../task-types/command/workload.ts';
import type { Handler, Middleware } from '../task-types/handler/api.ts';
import { EventLoopMonitor } from '../task-types/handler/event-loop-monitor.ts';
import { handlerProcessor } from '../task-types/handler/processor.ts';
import { settleOptions, type TypeOptions } from '../task-types/handler/type-options.ts';
import { webhookProcessor } from '../task-types/webhook/processor.ts';
import { Budget } from '../worker/budget.ts';
import { Registry } from '../worker/registry.ts';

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
  { performer: live, warm }: { performer: BoxProgram; warm: WarmBoxes },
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
  const trusted = commandProcessor(machine, { ...boxes, isTrusted: true, minIsolation: 'process' }, command);
  const untrusted = commandProcessor(machine, boxes, command);
  const { memoryShare: share, slots: sandboxSlots = Math.min(SANDBOX_SLOTS, Math.ceil(slots / 2)) } =
    config.sandboxes;
  const sandbox = commandProcessor(machine, { ...boxes, isLive: true, share }, live);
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
