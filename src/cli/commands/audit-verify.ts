import { createReadStream, existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { type Checkpoint, checkpointSchema } from '../../api/audit-event.ts';
import type { Verification } from '../../api/audit-reports.ts';
import { type VerifyOptions, verifyLog } from '../../audit/verify.ts';
import { CofferdamError, messageOf } from '../../primitives/errors.ts';
import { parseJson } from '../../primitives/json-text.ts';
import { decodeText } from '../../primitives/text.ts';
import { ledgerPath } from '../../settings/data-dir.ts';
import { type CommonOptions, configFor, withApi } from '../connect.ts';
import { linesIn } from '../lines.ts';
import { printJson, printLine, say } from '../print.ts';

interface Options extends CommonOptions {
  publicKey?: string;
  checkpoint?: string;
  partial?: boolean;
}

/** The check is made here, even of a server's log, so that it need not be taken on the server's word. */
export default async function verify([file]: [string?], options: Options): Promise<number> {
  const kept = options.checkpoint ? await readKept(options.checkpoint) : undefined;
  const publicKey = options.publicKey ?? kept?.publicKey ?? (await ownKey(options));
  const against: VerifyOptions = { publicKey, earlier: kept?.checkpoint, isPartial: options.partial };
  const result = file
    ? await verifyLog(linesIn(read(file), file), against)
    : await withApi(options, (api) =>
        verifyLog(linesIn(api.auditLog.export({ tenant: '*' }), 'The log'), against),
      );
  if (file && result.ok && result.last === 0) throw new CofferdamError('invalid', `${file} holds no events.`);
  await (options.json ? printJson(result) : report(result, kept?.checkpoint));
  return result.ok ? 0 : 1;
}

async function report({ first, last, problem }: Verification, earlier?: Checkpoint): Promise<void> {
  if (problem) return printLine(`FAILED: ${problem.message}`);
  await printLine(
    last === 0 ? 'OK: the log is empty.' : `OK: events ${first} to ${last} are as they were sealed.`,
  );
  if (!earlier)
    await say('Only an earlier checkpoint, in --checkpoint, can show that none are missing from the end.');
  else if (earlier.last < first - 1)
    await say('The earlier checkpoint is from before this log starts, and so shows nothing.');
}

async function* read(file: string): AsyncGenerator<Buffer> {
  try {
    yield* file === '-' ? process.stdin : createReadStream(file);
  } catch (error) {
    throw new CofferdamError('invalid', `Cannot read ${file}: ${messageOf(error)}`);
  }
}

/** What `audit checkpoint` printed, or a checkpoint's line of an export. */
async function readKept(path: string): Promise<{ checkpoint: Checkpoint; publicKey?: string }> {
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

async function ownKey(options: Options): Promise<string> {
  const { url, dataDir, database } = await configFor(options);
  if (url || database.url || existsSync(ledgerPath(dataDir)) || existsSync(`${dataDir}/server.json`))
    return (await withApi(options, (api) => api.auditLog.status())).publicKey;
  throw new CofferdamError(
    'invalid',
    `There is no ledger in ${dataDir}. To verify an export, give its --public-key.`,
  );
}
