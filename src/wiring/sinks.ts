/** Creates the sinks that the settings name. A sink is a destination to which the audit log is copied. */
import { readFileSync } from 'node:fs';
import type { Sink } from '../audit/sinks/sink.ts';
import { packagePath } from '../package.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { type Config, readSettingFile, variableOf } from '../settings/config.ts';

/**
 * Returns the sinks by name. A sink's client is loaded only if the sink is configured, and connects at the first
 * write.
 */
export async function sinksFor({ auditFile, clickhouse, kafka }: Config): Promise<Map<string, Sink>> {
  const sinks = new Map<string, Sink>();
  if (auditFile.path) {
    const { fileSink } = await import('../audit/sinks/file.ts');
    sinks.set('file', fileSink({ ...auditFile, path: auditFile.path }));
  }
  if (clickhouse.url) {
    const { clickhouseSink } = await import('../audit/sinks/clickhouse.ts');
    const createTable = readFileSync(packagePath('deploy/clickhouse/table.sql'), 'utf8');
    const ca = readPem('clickhouse.ca', clickhouse.ca);
    sinks.set('clickhouse', clickhouseSink({ url: clickhouse.url, ca, createTable }));
  }
  if (kafka.brokers) {
    const { kafkaSink } = await import('../audit/sinks/kafka.ts');
    const { brokers, topic, ca, cert, key, mechanism, username, password } = kafka;
    const tls = kafka.tls
      ? { ca: readPem('kafka.ca', ca), cert: readPem('kafka.cert', cert), key: readPem('kafka.key', key) }
      : undefined;
    const sasl = username ? { mechanism, username, password } : undefined;
    sinks.set('kafka', kafkaSink({ brokers, topic, tls, sasl }));
  }
  return sinks;
}

function readPem(setting: string, path?: string): Buffer | undefined {
  if (!path) return undefined;
  const bytes = readSettingFile(variableOf(setting), path);
  if (bytes.includes('-----BEGIN ')) return bytes;
  throw new CofferdamError('invalid', `Bad setting: ${variableOf(setting)}: ${path} holds no PEM text.`);
}
