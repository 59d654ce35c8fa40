// The stored declarations have no type parameters, so this program uses those. It is compiled, and never run.
// Add to it at each release, and change nothing that is here.
import { createControlPlane, DoNotRetry, type Page, type Task, type TypeOptions } from 'cofferdam';
import { Breaker, Bulkhead, guard, retry, withDeadline } from 'cofferdam/resilience';

await using plane = await createControlPlane();
const page: Page<Task> = await plane.list();
page.items[0].id satisfies string;

const options: TypeOptions<{ to: string }> = {
  schema: { '~standard': { validate: () => ({ value: { to: 'someone' } }) } },
};
plane.register('inferred', (payload) => payload.to.length, options);
plane.register<{ to: string }>('named', (payload) => payload.to.length);
plane.register('annotated', (payload: { to: string }) => payload.to.length);

plane.on('task.completed', (event) => event.id satisfies string);
plane.on('breaker.*', (event) => event.breaker satisfies string);
plane.on(['queue.backlog', 'queue.empty'], (event) => event.depth satisfies number);

export class Refusal extends DoNotRetry {}

const one = async () => 1;
export const numbers: number[] = [
  await retry(one),
  await withDeadline(1, one, { dispose: (late) => late.toFixed() }),
  await new Breaker().run(one),
  await new Bulkhead().run(one),
  await guard({ name: 'one' }).run(one, { dispose: (late) => late.toFixed() }),
];
