import type { Command, Sandboxes } from '../../api/sandbox-api.ts';
import { bareResult } from '../../api/task.ts';
import { CofferdamError } from '../../primitives/errors.ts';
import { asApiInput } from '../api-input.ts';
import { changeEach } from '../change-each.ts';
import { withApi } from '../connect.ts';
import type { CommonOptions, OptionsOf } from '../declaration.ts';
import { outcomeOf, printPage } from '../describe.ts';
import { exitCodeOf } from '../exit-codes.ts';
import { onInterrupt } from '../interrupt.ts';
import { printJson, printLine, say, write } from '../print.ts';
import { boxFromFlags, inTermsOfFlags, parseEnvFlags } from '../run-spec.ts';
import { copyIn, copyOut, parseCopyPath } from '../sandbox-copy.ts';
import type { SANDBOX } from './sandbox.declaration.ts';

/**
 * Calls `use` with a server's sandboxes, and fails if there is no server. A sandbox must outlast the CLI process
 * that created it, so that process cannot run it.
 */
function withServer<T>(options: CommonOptions, use: (sandboxes: Sandboxes) => Promise<T>): Promise<T> {
  return withApi(options, async ({ sandboxes }, hasServer) => {
    if (hasServer) return use(sandboxes).catch((error) => Promise.reject(inTermsOfFlags(error)));
    throw new CofferdamError(
      'unavailable',
      'Sandboxes need a server. Start "cofferdam serve", or set COFFERDAM_URL.',
    );
  });
}

export function create(_args: [], options: OptionsOf<typeof SANDBOX.create>) {
  return withServer(options, async (sandboxes) => {
    const sandbox = await sandboxes.create({
      ...(await boxFromFlags(options)),
      id: options.id,
      lease: options.lease,
    });
    await (options.json ? printJson(await sandbox.get()) : printLine(sandbox.id));
  });
}

export function exec(
  [id, ...cmd]: [string, ...string[]],
  options: OptionsOf<typeof SANDBOX.exec>,
): Promise<number> {
  const { cwd, timeout, interactive, background, json } = options;
  const spec = { cwd, timeout, interactive, env: parseEnvFlags(options.env) };
  if (background && interactive)
    throw new CofferdamError('invalid', '--background cannot be combined with --interactive (-i).');
  return withServer(options, async (sandboxes) => {
    const sandbox = await sandboxes.connect(id);
    if (background) {
      const { pid } = await sandbox.start(cmd, spec);
      await (json ? printJson({ pid }) : printLine(`${pid}`));
      return 0;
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
      .finally(() => {
        if (interactive) process.stdin.destroy();
      });
    if (json) await printJson(outcome);
    if (outcome.error) await say(outcome.error);
    return interruption.exitCode ?? exitCodeOf({ ...bareResult(outcome.reason), exitCode: outcome.exitCode });
  });
}

/**
 * Copies our standard input to the command, which may end without reading all of it. If the copy fails for another
 * reason, the command is killed, so that it cannot mistake a part of its input for the whole.
 */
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
  const from = parseCopyPath(source);
  const to = parseCopyPath(target);
  const id = from.id ?? to.id;
  if (!id || (from.id && to.id))
    throw new CofferdamError(
      'invalid',
      'Exactly one of the two paths must be in a sandbox, as in ID:out/report.pdf.',
    );
  return withServer(options, async (sandboxes) => {
    const { files } = await sandboxes.connect(id);
    const copy = from.id ? copyOut : copyIn;
    const copied = await copy(files, from.path, to.path);
    if (options.json) await printJson({ files: copied });
  });
}

export async function ls(_args: [], options: OptionsOf<typeof SANDBOX.ls>): Promise<void> {
  const { state, limit, cursor } = options;
  const page = await withApi(options, (api) => api.sandboxes.list(asApiInput({ state, limit, cursor })));
  await printPage(page, options.json, {
    ID: (task) => task.id,
    STATE: (task) => (task.result ? outcomeOf(task) : task.state),
    CREATED: (task) => task.createdAt.replace(/\.\d+/, ''),
    'LEASE ENDS': (task) => task.leaseEndsAt?.replace(/\.\d+/, '') ?? '',
    IMAGE: (task) => task.spec.image ?? '',
  });
}

export const renew = (ids: string[], options: OptionsOf<typeof SANDBOX.renew>) =>
  changeEach(ids, options, async (api, id) => (await api.sandboxes.connect(id)).renew(options.lease));

export const rm = (ids: string[], options: CommonOptions) =>
  changeEach(ids, options, async (api, id) => (await api.sandboxes.connect(id)).remove());
