/** Components that show a single value, so that it looks the same in every view. */
import { escapeControls, fromNow, localTime, NONE, number, shorten } from '../format.ts';
import { usePrincipal } from '../principal.ts';
import { hrefOf } from '../route.ts';

const TONES = {
  good: ['completed', 'healthy', 'closed', 'success', 'allowed', 'verified'],
  busy: ['running', 'starting', 'leader'],
  warn: ['degraded', 'half-open', 'paused', 'draining', 'refused', 'denied', 'retried'],
  bad: ['failed', 'dead', 'critical', 'open', 'failure', 'unhealthy', 'broken'],
};

export const toneOf = (status: string) =>
  Object.entries(TONES).find(([, statuses]) => statuses.includes(status))?.[0] ?? 'plain';

export function Badge({ status }: { status: string }) {
  return <span class={`badge ${toneOf(status)}`}>{status}</span>;
}

export function Time({ at, exact }: { at: string | null; exact?: boolean }) {
  if (!at) return <>{NONE}</>;
  return (
    <time dateTime={at} title={exact ? at : localTime(at)}>
      {exact ? localTime(at) : fromNow(at)}
    </time>
  );
}

/** A task can be looked up only within its tenant, so the id of another tenant's task is shown without a link. */
export function TaskLink({ id, tenant, view = 'tasks' }: { id: string; tenant?: string; view?: string }) {
  const ownTenant = usePrincipal().tenant;
  const text = escapeControls(id);
  return (
    <a class="id" title={text} href={(tenant ?? ownTenant) === ownTenant ? hrefOf(view, {}, id) : undefined}>
      {text}
    </a>
  );
}

export function Meter({ value, of, label }: { value: number; of: number; label?: string }) {
  return (
    <span class="meter">
      <span aria-hidden="true">
        <span style={{ width: `${Math.min(100, (100 * value) / (of || 1))}%` }} />
      </span>
      {label ?? `${number(value)} / ${number(of)}`}
    </span>
  );
}

export function Snippet({ text }: { text?: string }) {
  return <code>{text ? escapeControls(shorten(text, 200)) : NONE}</code>;
}

/** Long JSON is cut short, because the browser would be slow to lay it out. */
export function Json({ value }: { value: unknown }) {
  return <pre class="code">{escapeControls(shorten(JSON.stringify(value, null, 2), 50_000))}</pre>;
}
