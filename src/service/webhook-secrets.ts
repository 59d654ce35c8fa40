import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import {
  webhookDestinationQuery,
  webhookRotationSchema,
  webhookSecretQuery,
} from '../api/webhook-secrets.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';

/** Formats a signing key as the secret that the Standard Webhooks libraries expect. */
const asSecret = (key: Buffer) => ({ secret: `whsec_${key.toString('base64')}` });

const noSecretError = (url?: string) =>
  new CofferdamError(
    'not_found',
    `The destination ${quote(url)} has no secret of its own. Rotating its secret gives it one.`,
  );

export function webhookSecretsApi(
  by: Principal,
  { webhookKeys }: ServiceParts,
): Pick<Api, 'webhookSecret' | 'webhookSecrets'> {
  return {
    async webhookSecret(query = {}) {
      const { url } = validate(webhookSecretQuery, query);
      const key = await webhookKeys.newestKey(by.tenant, url);
      if (!key) throw noSecretError(url);
      return asSecret(key);
    },
    webhookSecrets: {
      async rotate(rotation = {}) {
        const { url, grace } = validate(webhookRotationSchema, rotation);
        return asSecret(await webhookKeys.rotate(by, url, grace));
      },
      async delete(destination) {
        const { url } = validate(webhookDestinationQuery, destination);
        if (!(await webhookKeys.delete(by, url))) throw noSecretError(url);
        return { deleted: true };
      },
    },
  };
}
