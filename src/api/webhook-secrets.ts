import * as z from 'zod';
import { duration } from '../primitives/scalars.ts';
import { DAY } from '../primitives/units.ts';
import { type Duration, httpUrl } from './spec.ts';

const destination = httpUrl.describe('The URL of a receiver. Its query does not count');

export const webhookSecretQuery = z.strictObject({ url: destination.optional() });
export const webhookDestinationQuery = z.strictObject({ url: destination });
export const webhookRotationSchema = webhookSecretQuery.extend({
  grace: duration(0, 30 * DAY)
    .prefault('24h')
    .describe('How long the old secret keeps signing beside the new one'),
});
export const webhookSecretSchema = z.object({ secret: z.string() });

/** Names a receiver of webhook calls. */
export type WebhookDestination = {
  /** The receiver's URL. Its query string is ignored. */
  url: string;
};

/** Says which secret to replace. */
export type WebhookRotation = {
  /** The URL of the receiver that gets a new secret. By default the tenant's secret is replaced. */
  url?: string | undefined;
  /** How long the old secret keeps signing beside the new one, up to `30d`. The default is `24h`. */
  grace?: Duration | undefined;
};

/** A secret that signs webhook calls. */
export type WebhookSecret = {
  /** The secret, in the form that Standard Webhooks libraries take. */
  secret: string;
};
