import { randomUUID } from 'node:crypto';
import type { Principal } from '../api/keys.ts';
import { snapshotOf } from '../api/snapshot.ts';
import { MAX_BATCH, specSchema } from '../api/spec.ts';
import type { Task } from '../api/task.ts';
import type { ClaimTerms, Ledger, NewTask, Submitted } from '../ledger/ledger.ts';
import { CofferdamError, codeOf, invalid, mapIssuePaths, quote } from '../primitives/errors.ts';
import { suggest, validate } from '../primitives/validate.ts';
import type { Vault } from '../secrets/vault.ts';
import { admitForHandler } from '../task-types/handler/processor.ts';
import type { Registry } from '../worker/registry.ts';
import { auditRefusal } from './refusals.ts';
import { requireTask } from './require-task.ts';
import { mayUseType } from './rights.ts';

interface AdmissionOptions {
  ledger: Ledger;
  vault: Vault;
  registry: Registry;
  /** The most tasks that one tenant may have queued. */
  maxQueued: number;
}

type AdmittedTask = Submitted & Pick<NewTask, 'body'>;

/**
 * Every task enters the ledger through this class, in two steps:
 *
 * 1. `prepare` validates the spec, checks the key's rights and the operator's policy, and builds the ledger's
 *    record. It writes nothing.
 * 2. The ledger stores the record. It can still refuse, for example if the id is taken or the queue is full.
 *
 * The `admit` methods run both steps, and audit a refusal from either. They differ in how they treat several specs:
 * `admitAll` accepts all or none, and `admitEach` accepts or refuses each spec separately.
 */
export class Admission {
  readonly maxQueued: number;
  readonly #options: AdmissionOptions;

  constructor(options: AdmissionOptions) {
    this.#options = options;
    this.maxQueued = options.maxQueued;
  }

  /** Admits one task. With `claim`, the same commit also claims the task for the caller's worker. */
  async admit(by: Principal, input: unknown, claim?: ClaimTerms): Promise<AdmittedTask> {
    const task = await this.prepare(by, input).catch((error) => this.#auditAndRethrow(by, error, input));
    return this.#submit(by, task, claim);
  }

  /** Admits a batch in one commit. If any spec is refused, no task is stored. */
  async admitAll(by: Principal, inputs: unknown[]): Promise<Submitted[]> {
    const { ledger, maxQueued } = this.#options;
    const tasks: NewTask[] = [];
    try {
      if (inputs.length > MAX_BATCH)
        throw new CofferdamError(
          'too_large',
          `A batch may hold ${MAX_BATCH} tasks, not ${inputs.length}. Split it.`,
        );
      for (const [index, input] of inputs.entries()) {
        const task = await this.prepare(by, input).catch((error) => {
          // The path of each issue gets the spec's index in front, so that the caller can find the spec.
          throw mapIssuePaths(error, (path) => [index, ...path]);
        });
        tasks.push(task);
      }
      return await ledger.tasks.submit(by, tasks, { maxQueued });
    } catch (error) {
      // The audit event names the spec that the error's path points to. If the error has no path, the event names
      // the first spec that was not prepared, if there is one.
      const failedIndex = (error as CofferdamError).issues?.[0]?.path[0] ?? tasks.length;
      const failedInput = inputs.length === 1 ? inputs[0] : inputs[Number(failedIndex)];
      return this.#auditAndRethrow(by, error, failedInput);
    }
  }

  /**
   * Admits each spec separately and in order. Returns one item for each spec: its error, or undefined if it was
   * accepted. A spec is passed as a function that reads it, so that a failure to read is audited like any refusal.
   */
  async admitEach(by: Principal, readers: (() => Promise<unknown>)[]): Promise<(Error | undefined)[]> {
    const errors: Promise<Error | undefined>[] = [];
    for (const readSpec of readers) {
      let input: unknown;
      try {
        input = await readSpec();
        const task = await this.prepare(by, input);
        // The submit is not awaited here, so that the ledger can group many submits into one commit.
        errors.push(rejectionOf(this.#submit(by, task)));
      } catch (error) {
        errors.push(rejectionOf(this.#auditAndRethrow(by, error, input)));
      }
    }
    return Promise.all(errors);
  }

  /** Queues an ended task again, if the policy still allows it. The caller must have checked the key's rights. */
  async readmit(by: Principal, id: string): Promise<Task> {
    const { ledger, maxQueued } = this.#options;
    const { task } = requireTask(await ledger.tasks.get(by.tenant, id), id);
    try {
      const policyError = await this.findPolicyError(task);
      if (policyError) throw policyError;
      return requireTask(await ledger.tasks.retry(by, id, maxQueued), id).task;
    } catch (error) {
      // A conflict means that the task's state allows no retry. That is not a refusal, so it is not audited.
      if (codeOf(error) === 'conflict') throw error;
      return this.#auditAndRethrow(by, error, task, 'retry');
    }
  }

  /**
   * Checks a stored task or schedule against the current policy, which the operator may have narrowed since it was
   * admitted. Returns the error that a new submit would get, or undefined if it is still allowed.
   */
  async findPolicyError({ type, spec }: Pick<Task, 'type' | 'spec'>): Promise<CofferdamError | undefined> {
    try {
      await this.#options.registry.pools.get(type)?.type.processor.checkPolicy?.(spec);
      return undefined;
    } catch (error) {
      if (error instanceof CofferdamError) return error;
      throw error;
    }
  }

  async #submit(by: Principal, task: NewTask, claim?: ClaimTerms): Promise<AdmittedTask> {
    const { ledger, maxQueued } = this.#options;
    try {
      const [submitted] = await ledger.tasks.submit(by, [task], { maxQueued, claim });
      return Object.assign(submitted as Submitted, { body: task.body });
    } catch (error) {
      // The ledger takes a batch, and starts each issue's path with an index. This caller sent a single spec.
      const withoutIndex = mapIssuePaths(error, (path) => path.slice(1));
      return this.#auditAndRethrow(by, withoutIndex, task);
    }
  }

  async #auditAndRethrow(
    by: Principal,
    error: unknown,
    input: unknown,
    action: 'submit' | 'retry' = 'submit',
  ): Promise<never> {
    await auditRefusal(this.#options.ledger, by, action, error, input);
    throw error;
  }

  /** Checks a spec and builds the record that the ledger stores. It neither submits nor audits. */
  async prepare(by: Principal, input: unknown): Promise<NewTask> {
    const { registry, vault } = this.#options;
    const given = validate(specSchema, input);
    const { type } = given;
    const pool = registry.pools.get(type);
    if (!pool) await this.#checkTypeIsKnown(by, type);
    if (!mayUseType(by, type)) {
      const message = `this key may not run ${quote(type)} tasks, only ${by.types.join(', ') || 'none'}`;
      throw invalid([{ path: ['type'], message }], 'forbidden');
    }
    // The type's processor applies its defaults and its policy. Each type that this process knows has a pool, so a
    // type without one can only be a handler that another process has registered.
    const admitted = (await pool?.type.processor.admit(given)) ?? admitForHandler(given);
    const { spec, dependency = '', reserves = {} } = admitted;
    pool?.checkFits(reserves);
    return {
      id: spec.id ?? newTaskId(),
      type,
      queue: spec.queue,
      priority: spec.priority,
      capabilities: [...new Set(spec.capabilities)].sort(),
      dependency,
      reserves,
      delay: spec.delay ?? 0,
      after: spec.after ?? [],
      leaseMs: spec.lease,
      maxRetries: spec.maxRetries,
      metadata: spec.metadata ?? {},
      payload: spec.payload,
      // The digest tells a repeated submit from a different task with the same id. It covers the spec before the
      // type's defaults are applied, so that a change of defaults does not turn a repeat into a conflict.
      digest: spec.id ? vault.digest(given) : '',
      snapshot: snapshotOf(spec),
      body: vault.pack(spec, by.tenant),
      onEnd: spec.webhook ? await this.#prepareWebhook(by, spec.webhook) : undefined,
    };
  }

  /**
   * Refuses a type that is probably a typo. A type with no pool in this process is accepted if it is listed in the
   * key's `types`, or if any worker has ever registered it.
   */
  async #checkTypeIsKnown(by: Principal, type: string): Promise<void> {
    const { ledger, registry } = this.#options;
    if (by.types.includes(type)) return;
    const known = [...new Set([...registry.pools.keys(), ...(await ledger.workers.knownTypes())])];
    if (known.includes(type)) return;
    throw invalid([
      {
        path: ['type'],
        message: `${quote(type)} is not a type that any worker has had; ${suggest(type, known)}`,
      },
    ]);
  }

  /**
   * Prepares the task that calls `url` when the submitted task ends. The key may ask for this call even if it is
   * not allowed to run `webhook` tasks.
   */
  #prepareWebhook(by: Principal, url: string): Promise<NewTask> {
    const withWebhookRight = { ...by, types: ['webhook'] };
    return this.prepare(withWebhookRight, { type: 'webhook', payload: { url } }).catch((error) => {
      throw mapIssuePaths(error, () => ['webhook']);
    });
  }
}

/** Resolves to the error that `work` rejects with, or to undefined if it succeeds. */
const rejectionOf = (work: Promise<unknown>): Promise<Error | undefined> =>
  work.then(
    () => undefined,
    (error) => error,
  );

let idPrefix = { at: 0, text: '0' };

/** An id starts with the time, so new ids sort last. That keeps the ledger's indexes compact. */
function newTaskId(): string {
  const now = Date.now();
  if (now !== idPrefix.at) idPrefix = { at: now, text: now.toString(36) };
  return `${idPrefix.text}-${randomUUID().slice(-12)}`;
}
