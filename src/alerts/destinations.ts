import type { Alert } from '../api/audit-reports.ts';
import { codeOf, messageOf } from '../primitives/errors.ts';
import { MINUTE } from '../primitives/units.ts';

export interface Destination {
  /** Sends one alert. An error never includes the whole URL, which is often a secret. */
  send(alert: Alert, signal: AbortSignal): Promise<void>;
  /** How often to send the open alerts again, for a destination that otherwise considers them resolved. */
  repeatMs?: number;
}

/** An alert is sent again if the reply was lost. The receiver can recognize the repeat by the alert's `id`. */
const webhook = (url: string): Destination => ({ send: (alert, signal) => post(url, alert, signal) });

/** The message is sent as plain text, so that a task's id cannot become a link or a mention. */
const slack = (url: string): Destination => ({
  send({ rule, tenant, message }, signal) {
    const text = `Cofferdam, ${rule} for ${tenant}: ${message}`.replace(
      /[&<>]/g,
      (character) => HTML_ENTITIES[character] ?? '',
    );
    return post(url, { text, mrkdwn: false, unfurl_links: false, unfurl_media: false }, signal);
  },
});
const HTML_ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };

const alertmanager = (url: string): Destination => ({
  repeatMs: MINUTE,
  send({ id, rule, tenant, task, message, openedAt }, signal) {
    const alert = {
      labels: { alertname: `cofferdam_${rule}`, severity: 'warning', tenant, incident: `${id}` },
      annotations: { summary: message, ...(task && { task }) },
      startsAt: openedAt,
      endsAt: new Date(Math.max(Date.now(), Date.parse(openedAt)) + 3 * MINUTE),
    };
    return post(url.replace(/(\/api\/v2\/alerts)?\/?$/, '/api/v2/alerts'), [alert], signal);
  },
});

export const DESTINATIONS = { webhook, slack, alertmanager };

/**
 * Posts JSON to an address. The operator chose it, so the egress policy, which limits what tasks may reach, does
 * not apply.
 */
async function post(address: string, body: unknown, signal: AbortSignal): Promise<void> {
  const url = new URL(address);
  const headers: Record<string, string> = { 'content-type': 'application/json', 'user-agent': 'cofferdam' };
  if (url.username || url.password) {
    const credentials = decodeURIComponent(`${url.username}:${url.password}`);
    headers.authorization = `Basic ${Buffer.from(credentials).toString('base64')}`;
    url.username = url.password = '';
  }
  const reply = await fetch(url, {
    method: 'POST',
    headers,
    body: JSON.stringify(body),
    redirect: 'manual',
    signal,
  }).catch((error) => {
    throw new Error(`${url.host} does not answer: ${codeOf(error.cause) ?? messageOf(error.cause ?? error)}`);
  });
  await reply.body?.cancel();
  if (!reply.ok) throw new Error(`${url.host} answered ${reply.status}.`);
}
