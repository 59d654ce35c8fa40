import type { ComponentChildren } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';

interface DialogProps {
  title: string;
  /** A button that agrees, if there is something to agree to. */
  yes?: { label: string; kind: string };
  onClose(hasAgreed: boolean): void;
  children?: ComponentChildren;
}

/** The browser's own modal, which holds the focus, closes at Escape, and gives the focus back. */
export function Dialog({ title, yes, onClose, children }: DialogProps) {
  const id = useId();
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-labelledby={id} onClose={() => onClose(dialog.current?.returnValue === 'yes')}>
      <h2 id={id}>{title}</h2>
      {children}
      <div class="actions">
        <button type="button" onClick={() => dialog.current?.close()}>
          {yes ? 'Go back' : 'Close'}
        </button>
        {yes && (
          <button type="button" class={yes.kind} onClick={() => dialog.current?.close('yes')}>
            {yes.label}
          </button>
        )}
      </div>
    </dialog>
  );
}
