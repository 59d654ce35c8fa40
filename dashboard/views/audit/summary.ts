import type { AuditEvent } from '../../../src/api/audit-event.ts';
import type { Result } from '../../../src/api/task.ts';
import { outcomeOf, shorten, visible } from '../../format.ts';

export function destinationOf({ details: { host, port } }: AuditEvent): string {
  if (host === '*') return 'other hosts';
  if (!host) return 'no host named';
  return `${host}`.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** An event in one line. Any action that has no form of its own here shows its details as they are. */
export function summaryOf(event: AuditEvent): string {
  return (
    visible(shorten([gistOf(event), event.error].filter(Boolean).join(': '), 300)) || `by ${event.actor}`
  );
}

function gistOf(event: AuditEvent): string {
  if (event.action === 'execute') return outcomeOf(event.details as Result);
  if (event.action === 'connect') return destinationOf(event);
  return pairsOf(event.details).join(', ');
}

function pairsOf(details: object): string[] {
  return Object.entries(details).flatMap(([name, value]) => {
    if (value === null || value === '') return [];
    if (typeof value === 'object' && !Array.isArray(value)) return pairsOf(value);
    if (name === 'sha256') return `${name} ${shorten(`${value}`, 12)}`;
    return `${name} ${typeof value === 'string' ? value : JSON.stringify(value)}`;
  });
}
