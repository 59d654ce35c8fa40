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
import { commandProgram } from '../task-types/command/workload.ts';
import type { Handler, Middleware } from '../task-types/handler/api.ts';
import { EventLoopMonitor } from '../task-types/handler/event-loop-monitor.ts';
import { handlerProcessor } from '../task-types/handler/processor.ts';
import { resolveTypeOptions, type TypeOptions } from '../task-types/handler/type-options.ts';
import { webhookProcessor } from '../task-types/webhook/processor.ts';
import { Budget } from '../worker/budget.ts';
import { Registry } from '../worker/registry.ts';

const BUILT_IN_TYPES = ['trusted', 'untrusted', 'webhook', 'sandbox'];
const DEFAULT_SANDBOX_SLOTS = 200;

const registrationSchema = z.object({
  type: name,
  handler: z.custom((value) => typeof value === 'function', 'must be a function'),
});

export function checkNotBuiltIn(type: string): void {
  if (BUILT_IN_TYPES.includes(type))
    throw new CofferdamError('conflict', `The name ${quote(type)} belongs to a built-in type.`);
}

/**
 * A replica that only accepts tasks needs none of the programs that run them, so it skips the checks for those
 * programs.
 */
const withoutLocalChecks = (machine: Machine): Machine => ({
  ...machine,
  checkRuntime: async () => ({ memory: 'none', cpus: 'none', pids: 'none', disk: 'none' }),
  images: () => machine.images().then((store) => store && { ...store, ping: async () => {} }),
});

export function taskTypes(
  config: Config,
  parts: { machine: Machine; webhookKeys: WebhookKeys; breakers: Breakers; log: Logger },
  { program: liveSandboxProgram, warm }: { program: BoxProgram; warm: WarmBoxes },
) {
  const { breakers, log } = parts;
  const machine = config.role === 'api' ? withoutLocalChecks(parts.machine) : parts.machine;
  // A replica that runs no tasks must not refuse a task for being larger than its own memory.
  const defaultMemory = config.role === 'api' ? Infinity : machineMemory();
  const { queues, capabilities, tenantShare, slots, memory = defaultMemory, cpus = Infinity } = config.worker;
  const registry = new Registry({
    queues,
    capabilities,
    tenantShare,
    budget: new Budget({ slots, memory, cpus }),
  });

  const defaults = resolveTypeOptions({});
  const webhookDefaults = resolveTypeOptions({ preset: 'webhook' });
  const boxOptions = { ...config, warm, isTrusted: false };
  const command = commandProgram(config);
  const trusted = commandProcessor(
    machine,
    { ...boxOptions, isTrusted: true, minIsolation: 'process' },
    command,
  );
  const untrusted = commandProcessor(machine, boxOptions, command);
  const sandboxSlots = config.sandboxes.slots ?? Math.min(DEFAULT_SANDBOX_SLOTS, Math.ceil(slots / 2));
  const sandbox = commandProcessor(
    machine,
    { ...boxOptions, isLive: true, share: config.sandboxes.memoryShare },
    liveSandboxProgram,
  );
  const webhook = webhookProcessor({
    machine,
    keys: parts.webhookKeys,
    breakers: breakers.perTenant('webhook'),
    timeout: webhookDefaults.timeout,
  });
  const eventLoop = new EventLoopMonitor(log, config.claimLease);
  const add: Registry['add'] = (type) =>
    registry.add({ ...type, processor: eventLoop.watch(type.processor) });
  add({ ...defaults, name: 'trusted', processor: trusted, slots: config.trustedPoolSize });
  add({ ...defaults, name: 'untrusted', processor: untrusted, slots: config.untrustedPoolSize });
  add({ ...defaults, name: 'sandbox', processor: sandbox, slots: sandboxSlots });
  add({ ...webhookDefaults, name: 'webhook', processor: webhook, slots: config.webhookPoolSize });

  const sharedMiddleware: Middleware[] = [];
  return {
    registry,
    use: (middleware: Middleware) => void sharedMiddleware.push(middleware),
    register<Payload>(type: string, handler: Handler<Payload>, options: TypeOptions<Payload> = {}): void {
      validate(registrationSchema, { type, handler });
      checkNotBuiltIn(type);
      const settings = resolveTypeOptions(options);
      const breaker = settings.service ? breakers.named(`service:${settings.service}`) : undefined;
      const { maxOutput } = config;
      const processor = handlerProcessor(handler, {
        ...settings,
        breaker,
        shared: sharedMiddleware,
        log,
        eventLoop,
        maxOutput,
      });
      const handlerSlots = settings.slots ?? config.worker.handlerSlots ?? 2 * availableParallelism();
      add({ ...settings, name: type, processor, slots: handlerSlots });
    },
  };
}
