import { useState } from 'preact/hooks';
import { messageOf } from '../api.ts';
import { refresh } from '../poll.ts';
import { Dialog } from './dialog.tsx';
import { toast } from './toast.tsx';

/** If it resolves to text, the user is told that. */
type Work = () => Promise<unknown>;

/** Does one piece of work at a time, says how it went, and has the page show what came of it. */
export function useAction(): [isBusy: boolean, act: (work: Work) => Promise<void>] {
  const [isBusy, setBusy] = useState(false);
  async function act(work: Work): Promise<void> {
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
  run: Work;
  /** What to ask first. */
  confirm?: string;
  /** What it acts on, for those who cannot see the row that it stands in. */
  on?: string;
  kind?: 'primary' | 'danger';
  children: string;
}

export function Action({ run, confirm, on, kind, children: label }: ActionProps) {
  const [isBusy, act] = useAction();
  const [isAsking, setAsking] = useState(false);
  function answer(isSure: boolean) {
    setAsking(false);
    if (isSure) act(run);
  }
  return (
    <>
      {/* It is never disabled, which would drop the focus. */}
      <button
        type="button"
        class={kind}
        aria-label={on && `${label} ${on}`}
        aria-busy={isBusy}
        onClick={() => (confirm && !isBusy ? setAsking(true) : act(run))}
      >
        {label}
      </button>
      {isAsking && confirm && (
        <Dialog
          title={confirm}
          yes={{ label: `Yes, ${label.toLowerCase()}`, kind: kind ?? 'primary' }}
          onClose={answer}
        />
      )}
    </>
  );
}
