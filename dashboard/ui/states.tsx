import type { ComponentChildren } from 'preact';
import { isConnected, messageOf } from '../api.ts';
import { type Polled, refresh } from '../poll.ts';

interface LoadedProps<Value> {
  from: Polled<Value>;
  children(value: Value): ComponentChildren;
}

/** Shows polled data, which stays in view after an error. A lost connection has a single notice for the whole page. */
export function Loaded<Value>({ from: { value, error }, children }: LoadedProps<Value>) {
  const isPending = value === undefined;
  return (
    <>
      {error !== undefined && (isPending || isConnected.value) && (
        <div class="notice bad" role="alert">
          <p>{messageOf(error)}</p>
          <button type="button" onClick={refresh}>
            Try again
          </button>
        </div>
      )}
      {isPending && error === undefined && (
        <p class="loading" role="status">
          Loading…
        </p>
      )}
      {!isPending && children(value)}
    </>
  );
}

/** An empty state. The title says what is missing, and the children say what to do about it. */
export function Empty({ title, children }: { title: string; children: ComponentChildren }) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}
