import { useEffect } from 'preact/hooks';
import { route } from '../route.ts';
import { session } from '../session.ts';
import { Store, useStore } from '../store.ts';

export const toast = new Store<{ text: string; isError?: boolean } | undefined>(undefined);

const dismiss = () => toast.set(undefined);
for (const store of [session, route]) store.watch(dismiss);

/** Shows the outcome of the last action. An error stays until it is dismissed, or another action is taken. */
export function Toast() {
  const shown = useStore(toast);
  useEffect(() => {
    const timer = shown && !shown.isError ? setTimeout(dismiss, 6000) : undefined;
    return () => clearTimeout(timer);
  }, [shown]);
  return (
    <div class="toast" role="status">
      {shown && (
        <div class={`notice ${shown.isError ? 'bad' : 'good'}`}>
          <p>{shown.text}</p>
          <button type="button" onClick={dismiss}>
            Dismiss
          </button>
        </div>
      )}
    </div>
  );
}
