import type { AuditEvent } from '../../../src/api/audit-event.ts';
import type { Result } from '../../../src/api/task.ts';
import { escapeControls, outcomeOf, shorten } from '../../format.ts';

export function destinationOf({ details: { host, port } }: AuditEvent): string {
  if (host === '*') return 'other hosts';
  if (!host) return 'no host named';
  return `${host}`.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Summarises an event in one line. An action with no special format shows its details as names and values. */
export function summaryOf(event: AuditEvent): string {
  return (
    escapeControls(shorten([describeDetails(event), event.error].filter(Boolean).join(': '), 300)) ||
    `by ${event.actor}`
  );
}

function describeDetails(event: AuditEvent): string {
  if (event.action === 'execute') return outcomeOf(event.details as Result);
  if (event.action === 'connect') return destinationOf(event);
  return nameValuePairs(event.details).join(', ');
}

function nameValuePairs(details: object): string[] {
  return Object.entries(details).flatMap(([name, value]) => {
    if (value === null || value === '') return [];
    if (typeof value === 'object' && !Array.isArray(value)) return nameValuePairs(value);
    if (name === 'sha256') return `${name} ${shorten(`${value}`, 12)}`;
    return `${name} ${typeof value === 'string' ? value : JSON.stringify(value)}`;
  });
}
