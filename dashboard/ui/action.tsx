import { useState } from 'preact/hooks';
import { messageOf } from '../api.ts';
import { refresh } from '../poll.ts';
import { Dialog } from './dialog.tsx';
import { toast } from './toast.tsx';

/** If the work resolves to a string, that string is shown to the user. */
type ActionWork = () => Promise<unknown>;

/** Runs one action at a time, shows its outcome in a toast, and then refreshes the page's data. */
export function useAction(): [isBusy: boolean, act: (work: ActionWork) => Promise<void>] {
  const [isBusy, setBusy] = useState(false);
  async function act(work: ActionWork): Promise<void> {
    if (isBusy) return;
    setBusy(true);
    toast.set(undefined);
    try {
      const text = await work();
      if (typeof text === 'string') toast.set({ text });
    } catch (error) {
      toast.set({ text: messageOf(error), isError: true });
    }
    setBusy(false);
    refresh();
  }
  return [isBusy, act];
}

interface ActionProps {
  run: ActionWork;
  /** A question that the user must confirm before the action runs. */
  confirm?: string;
  /** The name of what the button acts on. It is for screen readers, whose users cannot see the button's row. */
  target?: string;
  kind?: 'primary' | 'danger';
  children: string;
}

export function Action({ run, confirm, target, kind, children: label }: ActionProps) {
  const [isBusy, act] = useAction();
  const [isAsking, setAsking] = useState(false);
  function closeDialog(isConfirmed: boolean) {
    setAsking(false);
    if (isConfirmed) act(run);
  }
  return (
    <>
      {/* The button is never disabled, because it would lose the focus. */}
      <button
        type="button"
        class={kind}
        aria-label={target && `${label} ${target}`}
        aria-busy={isBusy}
        onClick={() => (confirm && !isBusy ? setAsking(true) : act(run))}
      >
        {label}
      </button>
      {isAsking && confirm && (
        <Dialog
          title={confirm}
          confirmButton={{ label: `Yes, ${label.toLowerCase()}`, kind: kind ?? 'primary' }}
          onClose={closeDialog}
        />
      )}
    </>
  );
}
