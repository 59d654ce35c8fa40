import type { ComponentChildren } from 'preact';
import { isConnected, messageOf } from '../api.ts';
import { type Polled, refresh } from '../poll.ts';

interface LoadedProps<Value> {
  from: Polled<Value>;
  children(value: Value): ComponentChildren;
}

/** What has once loaded stays in view through an error. Being disconnected is said once, for the whole page. */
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

/** Says what is not there, and in its children what to do about it. */
export function Empty({ title, children }: { title: string; children: ComponentChildren }) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}
