import type { ComponentChildren } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';

interface DialogProps {
  title: string;
  /** Without this button, the dialog can only be closed. */
  confirmButton?: { label: string; kind: string };
  onClose(isConfirmed: boolean): void;
  children?: ComponentChildren;
}

/** Uses the browser's modal dialog, which traps the focus, closes on Escape, and then restores the focus. */
export function Dialog({ title, confirmButton, onClose, children }: DialogProps) {
  const id = useId();
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-labelledby={id} onClose={() => onClose(dialog.current?.returnValue === 'yes')}>
      <h2 id={id}>{title}</h2>
      {children}
      <div class="actions">
        <button type="button" onClick={() => dialog.current?.close()}>
          {confirmButton ? 'Go back' : 'Close'}
        </button>
        {confirmButton && (
          <button type="button" class={confirmButton.kind} onClick={() => dialog.current?.close('yes')}>
            {confirmButton.label}
          </button>
        )}
      </div>
    </dialog>
  );
}
