import { randomUUID } from 'node:crypto';
import type { Principal } from '../api/keys.ts';
import { snapshotOf } from '../api/snapshot.ts';
import { MAX_BATCH, specSchema } from '../api/spec.ts';
import type { Task } from '../api/task.ts';
import { LedgerError } from '../ledger/database.ts';
import type { ClaimTerms, Ledger, NewTask, Submitted } from '../ledger/ledger.ts';
import { CofferdamError, codeOf, invalid, movedIssues, quote } from '../primitives/errors.ts';
import { suggest, validate } from '../primitives/validate.ts';
import type { Vault } from '../secrets/vault.ts';
import { admitForHandler } from '../task-types/handler/processor.ts';
import type { Registry } from '../worker/registry.ts';
import { hasType } from './rights.ts';
import { requireTask } from './task-watcher.ts';

interface AdmissionOptions {
  ledger: Ledger;
  vault: Vault;
  registry: Registry;
  maxQueued: number;
}

type Accepted = Submitted & Pick<NewTask, 'body'>;

/** The one way into the ledger: validation, rights, policy. Each refusal is audited. */
export class Admission {
  readonly maxQueued: number;
  readonly #options: AdmissionOptions;

  constructor(options: AdmissionOptions) {
    this.#options = options;
    this.maxQueued = options.maxQueued;
  }

  async admit(by: Principal, input: unknown, claim?: ClaimTerms): Promise<Accepted> {
    const task = await this.prepare(by, input).catch((error) => this.#refuse(by, error, input));
    return this.#submit(by, task, claim);
  }

  async admitAll(by: Principal, inputs: unknown[]): Promise<Submitted[]> {
    const { ledger, maxQueued } = this.#options;
    const tasks: NewTask[] = [];
    try {
      if (inputs.length > MAX_BATCH)
        throw new CofferdamError(
          'too_large',
          `A batch may hold ${MAX_BATCH} tasks, not ${inputs.length}. Split it.`,
        );
      for (const input of inputs) {
        const task = await this.prepare(by, input).catch((error) => {
          throw movedIssues(error, (path) => [tasks.length, ...path]);
        });
        tasks.push(task);
      }
      return await ledger.tasks.submit(by, tasks, { maxQueued });
    } catch (error) {
      const culprit = (error as CofferdamError).issues?.[0]?.path[0] ?? tasks.length;
      return this.#refuse(by, error, inputs[inputs.length === 1 ? 0 : Number(culprit)]);
    }
  }

  /** Each on its own, in order, but in few commits. Gives the error of each that was not accepted. */
  async admitEach(by: Principal, reads: (() => Promise<unknown>)[]): Promise<(Error | undefined)[]> {
    const errors: Promise<Error | undefined>[] = [];
    const errorOf = (work: Promise<unknown>) =>
      work.then(
        () => undefined,
        (error) => error,
      );
    for (const read of reads) {
      let input: unknown;
      try {
        input = await read();
        errors.push(errorOf(this.#submit(by, await this.prepare(by, input))));
      } catch (error) {
        errors.push(errorOf(this.#refuse(by, error, input)));
      }
    }
    return Promise.all(errors);
  }

  /** Queues an ended task again, if a new one like it would be let in. The caller has checked the key's rights. */
  async readmit(by: Principal, id: string): Promise<Task> {
    const { ledger, maxQueued } = this.#options;
    const { task } = requireTask(await ledger.tasks.get(by.tenant, id), id);
    try {
      const refusal = await this.policyRefusal(task);
      if (refusal) throw refusal;
      return requireTask(await ledger.tasks.retry(by, id, maxQueued), id).task;
    } catch (error) {
      if (codeOf(error) === 'conflict') throw error;
      return this.#refuse(by, error, task, 'retry');
    }
  }

  /** Why a task or schedule that was admitted once would not be now, if the operator has narrowed the limits since. */
  async policyRefusal({ type, spec }: Pick<Task, 'type' | 'spec'>): Promise<CofferdamError | undefined> {
    try {
      await this.#options.registry.pools.get(type)?.type.processor.checkPolicy?.(spec);
      return undefined;
    } catch (error) {
      if (error instanceof CofferdamError) return error;
      throw error;
    }
  }

  async #submit(by: Principal, task: NewTask, claim?: ClaimTerms): Promise<Accepted> {
    const { ledger, maxQueued } = this.#options;
    const [submitted] = await ledger.tasks.submit(by, [task], { maxQueued, claim }).catch((error) =>
      this.#refuse(
        by,
        movedIssues(error, (path) => path.slice(1)),
        task,
      ),
    );
    return { ...(submitted as Submitted), body: task.body };
  }

  async #refuse(
    by: Principal,
    error: unknown,
    input: unknown,
    action: 'submit' | 'retry' = 'submit',
  ): Promise<never> {
    if (error instanceof CofferdamError && !(error instanceof LedgerError)) {
      const note = {
        action,
        status: 'refused',
        error: error.message,
        details: { code: error.code },
      } as const;
      // The refusal matters more to the caller than a failure to audit it.
      await this.#options.ledger.audit.add(by, note, subjectOf(input)).catch(() => {});
    }
    throw error;
  }

  /** Checks a spec, and makes it ready for the ledger. */
  async prepare(by: Principal, input: unknown): Promise<NewTask> {
    const { registry, vault } = this.#options;
    const given = validate(specSchema, input);
    const { type } = given;
    const pool = registry.pools.get(type);
    if (!pool) await this.#checkKnown(by, type);
    if (!hasType(by, type)) {
      const message = `this key may not run ${quote(type)} tasks, only ${by.types.join(', ') || 'none'}`;
      throw invalid([{ path: ['type'], message }], 'forbidden');
    }
    const {
      spec,
      dependency = '',
      reserves = {},
    } = (await pool?.type.processor.admit(given)) ?? admitForHandler(given);
    pool?.checkFits(reserves);
    return {
      id: spec.id ?? newId(),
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
      // Of the spec as given, so that a change of defaults does not turn a repeat into a conflict.
      digest: spec.id ? vault.digest(given) : '',
      snapshot: snapshotOf(spec),
      body: vault.pack(spec, by.tenant),
      onEnd: spec.webhook ? await this.#prepareWebhook(by, spec.webhook) : undefined,
    };
  }

  /** Another process may have the handler. A type that no worker ever had, and no key names, is a slip. */
  async #checkKnown(by: Principal, type: string): Promise<void> {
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

  /** Whoever may run a task may be told of its end. */
  #prepareWebhook(by: Principal, url: string): Promise<NewTask> {
    return this.prepare({ ...by, types: ['webhook'] }, { type: 'webhook', payload: { url } }).catch(
      (error) => {
        throw movedIssues(error, () => ['webhook']);
      },
    );
  }
}

/** Ordered by time, which keeps the ledger's indexes compact. */
const newId = () => `${Date.now().toString(36)}-${randomUUID().slice(-12)}`;

/** What can be told of a spec that may be anything at all. */
function subjectOf(input: unknown): { id?: string; type?: string } {
  const { id, type } = Object(input);
  const text = (value: unknown) => (typeof value === 'string' ? value.slice(0, 200) : undefined);
  return { id: text(id), type: text(type) };
}
