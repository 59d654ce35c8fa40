import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import {
  webhookDestinationQuery,
  webhookRotationSchema,
  webhookSecretQuery,
} from '../api/webhook-secrets.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import type { WebhookKeys } from '../secrets/webhook-keys.ts';

/** This is the form in which the libraries of Standard Webhooks take a key. */
const asSecret = (key: Buffer) => ({ secret: `whsec_${key.toString('base64')}` });

const noOwnSecret = (url?: string) =>
  new CofferdamError(
    'not_found',
    `The destination ${quote(url)} has no secret of its own. Rotating its secret gives it one.`,
  );

export function webhookSecretsApi(
  by: Principal,
  keys: WebhookKeys,
): Pick<Api, 'webhookSecret' | 'webhookSecrets'> {
  return {
    async webhookSecret(query = {}) {
      const { url } = validate(webhookSecretQuery, query);
      const key = await keys.newest(by.tenant, url);
      if (!key) throw noOwnSecret(url);
      return asSecret(key);
    },
    webhookSecrets: {
      async rotate(rotation = {}) {
        const { url, grace } = validate(webhookRotationSchema, rotation);
        return asSecret(await keys.rotate(by, url, grace));
      },
      async delete(destination) {
        const { url } = validate(webhookDestinationQuery, destination);
        if (!(await keys.delete(by, url))) throw noOwnSecret(url);
        return { deleted: true };
      },
    },
  };
}
