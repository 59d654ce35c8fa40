import type { ExportQuery } from '../../api/api.ts';
import type { AuditEvent } from '../../api/audit-event.ts';
import { shorten } from '../../primitives/errors.ts';
import { asApiInput } from '../api-input.ts';
import { withApi } from '../connect.ts';
import type { CommonOptions, OptionsOf } from '../declaration.ts';
import { commandOf, printPage } from '../describe.ts';
import { printJson, write } from '../print.ts';
import type { AUDIT } from './audit.declaration.ts';

function filterOf(task: string | undefined, options: OptionsOf<typeof AUDIT.ls>) {
  const { tenant, image, action, since, until } = options;
  return { task, tenant, image, action, since, until };
}

export async function checkpoint(_args: [], options: CommonOptions): Promise<void> {
  const { publicKey, checkpoint } = await withApi(options, (api) => api.auditLog.status());
  await printJson({ publicKey, checkpoint });
}

function exportLog([task]: [string?], options: OptionsOf<typeof AUDIT.export>): Promise<void> {
  return withApi(options, async (api) => {
    const query = asApiInput<ExportQuery>({ ...filterOf(task, options), format: options.format });
    for await (const bytes of api.auditLog.export(query)) await write('stdout', bytes);
  });
}

// A function cannot be named `export`, which is a reserved word.
export { exportLog as export };

export async function ls([task]: [string?], options: OptionsOf<typeof AUDIT.ls>): Promise<void> {
  const { limit, cursor } = options;
  const page = await withApi(options, (api) =>
    api.audit(asApiInput({ ...filterOf(task, options), limit, cursor })),
  );
  await printPage(page, options.json, {
    TIME: (event) => event.timestamp,
    TASK: (event) => event.workload_id ?? '',
    ACTION: (event) => event.action,
    STATUS: (event) => event.status,
    ACTOR: (event) => event.actor,
    DETAIL: (event) =>
      shorten(
        [describeConnection(event), commandOrPathOf(event), event.error].filter(Boolean).join(': '),
        100,
      ),
  });
}

/** Returns the command or the path, if the event records a call into a live sandbox. */
const commandOrPathOf = ({ details: { cmd, path } }: AuditEvent) =>
  cmd ? commandOf({ spec: { cmd: cmd as string[] } }) : path;

function describeConnection({
  action,
  details: { host, port, rule, count, bytesIn, bytesOut },
}: AuditEvent): string {
  if (action !== 'connect') return '';
  return `${count === 1 ? '' : `${count} x `}${host}:${port} by ${rule}, ${bytesIn} bytes in, ${bytesOut} out`;
}
