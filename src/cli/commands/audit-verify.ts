import { createReadStream, existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { Api } from '../../api/api.ts';
import { type Checkpoint, checkpointSchema } from '../../api/audit-event.ts';
import type { Verification } from '../../api/audit-reports.ts';
import { type VerifyOptions, verifyLog } from '../../audit/verify.ts';
import { CofferdamError, messageOf } from '../../primitives/errors.ts';
import { parseJson } from '../../primitives/json-text.ts';
import { decodeText } from '../../primitives/text.ts';
import { ledgerPath } from '../../settings/data-dir.ts';
import { configFor, withApi } from '../connect.ts';
import type { CommonOptions, OptionsOf } from '../declaration.ts';
import { readLines } from '../lines.ts';
import { printJson, printLine, say } from '../print.ts';
import type { AUDIT_VERIFY } from './audit-verify.declaration.ts';

type AuditVerifyOptions = OptionsOf<typeof AUDIT_VERIFY.verify>;

/** The CLI does the check itself, even of a server's log, so that the user need not trust the server. */
export async function verify([file]: [string?], options: AuditVerifyOptions): Promise<number> {
  const saved = options.checkpoint ? await readCheckpointFile(options.checkpoint) : undefined;
  const publicKey = options.publicKey ?? saved?.publicKey ?? (await ledgerPublicKey(options));
  const verifyOptions: VerifyOptions = { publicKey, earlier: saved?.checkpoint, isPartial: options.partial };
  const result = file
    ? await verifyLog(readLines(readChunks(file), file), verifyOptions)
    : await withApi(options, (api) => verifyLedger(api, verifyOptions));
  if (file && result.ok && result.last === 0) throw new CofferdamError('invalid', `${file} holds no events.`);
  await (options.json ? printJson(result) : printVerification(result, saved?.checkpoint));
  return result.ok ? 0 : 1;
}

async function verifyLedger(
  { auditLog }: Pick<Api, 'auditLog'>,
  options: VerifyOptions,
): Promise<Verification> {
  const result = await verifyLog(readLines(auditLog.export({ tenant: '*' }), 'The log'), options);
  if (!result.ok) return result;
  // An export does not show whether the ledger's index lists every event. Only the ledger can check that.
  const ledgersOwn = await auditLog.verify();
  return ledgersOwn.ok ? result : ledgersOwn;
}

async function printVerification(
  { first, last, problem }: Verification,
  earlier?: Checkpoint,
): Promise<void> {
  if (problem) return printLine(`FAILED: ${problem.message}`);
  await printLine(
    last === 0 ? 'OK: the log is empty.' : `OK: events ${first} to ${last} are as they were sealed.`,
  );
  if (!earlier)
    await say(
      'To check that no events are missing from the end, give an earlier checkpoint with --checkpoint.',
    );
  else if (earlier.last < first - 1)
    await say(
      'The earlier checkpoint is from before this log starts, so it cannot show whether events are missing from the end.',
    );
}

async function* readChunks(file: string): AsyncGenerator<Buffer> {
  try {
    yield* file === '-' ? process.stdin : createReadStream(file);
  } catch (error) {
    throw new CofferdamError('invalid', `Cannot read ${file}: ${messageOf(error)}`);
  }
}

/**
 * Reads a checkpoint, which is the signed hash of a block of audit events. The file holds what `audit checkpoint`
 * printed, or a checkpoint's line from an export.
 */
async function readCheckpointFile(path: string): Promise<{ checkpoint: Checkpoint; publicKey?: string }> {
  const bytes = await readFile(path).catch((error) => {
    throw new CofferdamError('invalid', `Cannot read ${path}: ${messageOf(error)}`);
  });
  const { checkpoint, publicKey } = Object(await parseJson(decodeText(bytes, path), path));
  if (checkpointSchema.safeParse(checkpoint).success) return { checkpoint, publicKey };
  throw new CofferdamError(
    'invalid',
    `${path} holds no checkpoint. "cofferdam audit checkpoint" prints one.`,
  );
}

async function ledgerPublicKey(options: CommonOptions): Promise<string> {
  const { url, dataDir, database } = await configFor(options);
  if (url || database.url || existsSync(ledgerPath(dataDir)) || existsSync(`${dataDir}/server.json`))
    return (await withApi(options, (api) => api.auditLog.status())).publicKey;
  throw new CofferdamError(
    'invalid',
    `There is no ledger in ${dataDir}. To verify an export, give its --public-key.`,
  );
}
