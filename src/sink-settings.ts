import * as z from 'zod';

/** docs/audit-sinks.md explains each, and a test keeps it in step. */
export const clickhouseSettings = z.strictObject({});
export const kafkaSettings = z.strictObject({});
export const auditFileSettings = z.strictObject({});
