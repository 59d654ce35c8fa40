import * as z from 'zod';
import { duration } from '../primitives/scalars.ts';
import { DAY } from '../primitives/units.ts';
import { httpUrl } from './spec.ts';

const destination = httpUrl.describe('The URL of a receiver. Its query does not count');

export const webhookSecretQuery = z.strictObject({ url: destination.optional() });
export const webhookDestinationQuery = z.strictObject({ url: destination });
export const webhookRotationSchema = webhookSecretQuery.extend({
  grace: duration(0, 30 * DAY)
    .prefault('24h')
    .describe('How long the old secret keeps signing beside the new one'),
});
export const webhookSecretSchema = z.object({ secret: z.string() });

export type WebhookRotation = z.input<typeof webhookRotationSchema>;
export type WebhookSecret = z.output<typeof webhookSecretSchema>;
