import type { SandboxQuery } from '../../api/sandbox.ts';
import type { Command, Sandboxes } from '../../api/sandbox-api.ts';
import { bareResult } from '../../api/task.ts';
import { CofferdamError } from '../../primitives/errors.ts';
import { changeEach } from '../change-each.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { outcomeOf, printPage } from '../describe.ts';
import { exitCodeOf } from '../exit-codes.ts';
import { onInterrupt } from '../interrupt.ts';
import { printJson, printLine, say, write } from '../print.ts';
import { type BoxFlags, boxFromFlags, inTermsOfFlags, variablesOf } from '../run-spec.ts';
import { copyIn, copyOut, placeOf } from '../sandbox-copy.ts';

/** A sandbox must outlast the command that made it, so something else has to hold it. */
function withServer<T>(options: CommonOptions, use: (sandboxes: Sandboxes) => Promise<T>): Promise<T> {
  return withApi(options, async ({ sandboxes }, isServed) => {
    if (isServed) return use(sandboxes).catch((error) => Promise.reject(inTermsOfFlags(error)));
    throw new CofferdamError(
      'unavailable',
      'Sandboxes need a server. Start "cofferdam serve", or set COFFERDAM_URL.',
    );
  });
}

export function create(_args: [], options: CommonOptions & BoxFlags & { id?: string; lease?: string }) {
  return withServer(options, async (sandboxes) => {
    const sandbox = await sandboxes.create({
      ...(await boxFromFlags(options)),
      id: options.id,
      lease: options.lease,
    });
    await (options.json ? printJson(await sandbox.get()) : printLine(sandbox.id));
  });
}

interface ExecOptions extends CommonOptions {
  env?: string[];
  cwd?: string;
  timeout?: string;
  interactive?: boolean;
  background?: boolean;
}

export function exec([id, ...cmd]: [string, ...string[]], options: ExecOptions): Promise<number> {
  const { cwd, timeout, interactive, background, json } = options;
  const spec = { cwd, timeout, interactive, env: variablesOf(options.env) };
  if (background && interactive)
    throw new CofferdamError('invalid', 'A command in the background takes no -i.');
  return withServer(options, async (sandboxes) => {
    const sandbox = await sandboxes.connect(id);
    if (background) {
      const { pid } = await sandbox.start(cmd, spec);
      return (json ? printJson({ pid }) : printLine(`${pid}`)).then(() => 0);
    }
    let interruption: { exitCode?: number } = {};
    const outcome = await sandbox
      .exec(cmd, {
        ...spec,
        onStart(command) {
          interruption = onInterrupt(() => command.kill());
          if (interactive) passInput(command);
        },
        onStdout: json ? undefined : (bytes) => write('stdout', bytes),
        onStderr: json ? undefined : (bytes) => write('stderr', bytes),
      })
      .finally(() => interactive && process.stdin.destroy());
    if (json) await printJson(outcome);
    if (outcome.error) await say(outcome.error);
    return interruption.exitCode ?? exitCodeOf({ ...bareResult(outcome.reason), exitCode: outcome.exitCode });
  });
}

/** A command need not read all of its input. But one whose input was cut must not take that for its end. */
async function passInput(command: Command): Promise<void> {
  try {
    for await (const bytes of process.stdin) await command.write(bytes);
    await command.closeInput();
  } catch (error) {
    if (!(error instanceof CofferdamError) || ['conflict', 'gone', 'not_found'].includes(error.code)) return;
    await say(error.message);
    await command.kill().catch(() => {});
  }
}

export function cp([source, target]: [string, string], options: CommonOptions): Promise<void> {
  const [from, to] = [placeOf(source), placeOf(target)];
  const id = from.id ?? to.id;
  if (!id || (from.id && to.id))
    throw new CofferdamError(
      'invalid',
      'Just one of the two paths must be in a sandbox, as in ID:out/report.pdf.',
    );
  return withServer(options, async (sandboxes) => {
    const { files } = await sandboxes.connect(id);
    const copied = await (from.id ? copyOut : copyIn)(files, from.path, to.path);
    if (options.json) await printJson({ files: copied });
  });
}

export async function ls(_args: [], options: CommonOptions & SandboxQuery): Promise<void> {
  const { state, limit, cursor } = options;
  await printPage(
    await withApi(options, (api) => api.sandboxes.list({ state, limit, cursor })),
    options.json,
    {
      ID: (task) => task.id,
      STATE: (task) => (task.result ? outcomeOf(task) : task.state),
      CREATED: (task) => task.createdAt.replace(/\.\d+/, ''),
      'LEASE ENDS': (task) => task.leaseEndsAt?.replace(/\.\d+/, '') ?? '',
      IMAGE: (task) => task.spec.image ?? '',
    },
  );
}

export const renew = (ids: string[], options: CommonOptions & { lease?: string }) =>
  changeEach(ids, options, async (api, id) => (await api.sandboxes.connect(id)).renew(options.lease));

export const rm = (ids: string[], options: CommonOptions) =>
  changeEach(ids, options, async (api, id) => (await api.sandboxes.connect(id)).remove());
