/** docs/operations/audit-sinks.md explains each setting, and a test keeps that page in step with these schemas. */
import * as z from 'zod';
import { flag, listOf, size } from '../primitives/scalars.ts';
import { GiB, KiB } from '../primitives/units.ts';
import { count, path, text } from './values.ts';

/** The error never repeats the URL, which may hold a password. */
const clickhouseUrl = text.refine(
  (url) => /^https?:\/\/[^/?#]+(\/[\w-]*)?$/.test(url) && URL.canParse(url) && hasValidPercentEncoding(url),
  'must be a URL such as http://user:password@host:8123/database, with any odd character of its password percent-encoded',
);

function hasValidPercentEncoding(url: string): boolean {
  try {
    return Boolean(decodeURIComponent(url));
  } catch {
    return false;
  }
}

const broker = text.refine(
  (address) => /^([\w.-]+|\[[\da-f:]+\])(:\d+)?$/i.test(address) && URL.canParse(`kafka://${address}`),
  'must be host:port, or several with commas between them',
);

export const auditFileSettings = z.strictObject({
  path: path.optional(),
  size: size(KiB, 1024 * GiB).prefault('100Mi'),
  keep: count(1, 100_000).default(10),
});

export const clickhouseSettings = z
  .strictObject({
    url: clickhouseUrl.optional(),
    ca: path.optional(),
  })
  .refine(({ url, ca }) => !(ca && url?.startsWith('http:')), {
    path: ['ca'],
    error: 'needs an https:// URL',
  });

export const kafkaSettings = z
  .strictObject({
    brokers: listOf(broker)
      .refine((brokers) => brokers.length > 0, 'must name a broker')
      .optional(),
    topic: text
      .regex(/^[\w.-]{1,249}$/, 'must be letters, digits, dots, dashes or underscores')
      .default('audit-logs'),
    tls: flag.default(false),
    ca: path.optional(),
    cert: path.optional(),
    key: path.optional(),
    username: text.optional(),
    password: text.optional(),
    mechanism: z
      .string()
      .toUpperCase()
      .pipe(z.enum(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512']))
      .default('SCRAM-SHA-512'),
  })
  .superRefine((kafka, context) => {
    for (const [given, needed] of KAFKA_PREREQUISITES) {
      if (kafka[given] && !kafka[needed])
        context.addIssue({ code: 'custom', path: [given], message: `needs kafka.${needed} to be set too` });
    }
  });

/** In each pair, the first setting needs the second to be set too. */
const KAFKA_PREREQUISITES = [
  ['ca', 'tls'],
  ['cert', 'tls'],
  ['cert', 'key'],
  ['key', 'cert'],
  ['username', 'password'],
  ['password', 'username'],
] as const;
