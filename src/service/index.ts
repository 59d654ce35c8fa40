import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { OPERATIONS } from '../api/operations/index.ts';
import { alertsApi } from './alerts.ts';
import { auditEventsApi, auditLogApi } from './audit.ts';
import { breakersApi } from './breakers.ts';
import { deadLettersApi } from './dead-letters.ts';
import { eventsApi } from './events.ts';
import { keysApi, whoamiApi } from './keys.ts';
import type { ServiceParts } from './parts.ts';
import { queuesApi } from './queues.ts';
import { quotasApi } from './quotas.ts';
import { enforceRights } from './rights.ts';
import { schedulesApi } from './schedules.ts';
import { tasksApi } from './tasks.ts';
import { activityApi, usageApi } from './usage.ts';
import { webhookSecretsApi } from './webhook-secrets.ts';
import { workersApi } from './workers.ts';

/**
 * Builds the API for one caller. Each part of the API validates its own input, so the HTTP routes and the library
 * refuse the same things in the same words.
 */
export function apiFor(by: Principal, parts: ServiceParts): Omit<Api, 'sandboxes'> {
  const api: Omit<Api, 'sandboxes'> = Object.assign(tasksApi(by, parts), webhookSecretsApi(by, parts), {
    deadLetters: deadLettersApi(by, parts),
    schedules: schedulesApi(by, parts),
    events: eventsApi(by, parts),
    queues: queuesApi(by, parts),
    workers: workersApi(by, parts),
    breakers: breakersApi(by, parts),
    audit: auditEventsApi(by, parts),
    auditLog: auditLogApi(by, parts),
    usage: usageApi(by, parts),
    activity: activityApi(by, parts),
    alerts: alertsApi(by, parts),
    quotas: quotasApi(by, parts),
    keys: keysApi(by, parts),
    whoami: whoamiApi(by),
  });
  return enforceRights(api, OPERATIONS, by, parts.ledger);
}
