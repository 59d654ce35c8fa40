/** Skopeo and umoci parse what a stranger sends, so they run in a box: no network, and one folder to write to. */
import { realpathSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { CofferdamError } from '../primitives/errors.ts';
import { GiB, KiB, MiB } from '../primitives/units.ts';
import { abortable } from '../resilience/wait.ts';
import { diagnose } from '../runtimes/bubblewrap/diagnose.ts';
import { addHostSystem } from '../runtimes/bubblewrap/filesystem.ts';
import { type Bubblewrap, findBubblewrap } from '../runtimes/bubblewrap/installed.ts';
import { Invocation } from '../runtimes/bubblewrap/invocation.ts';
import type { Init } from '../runtimes/shared/init/init.ts';
import { type Blueprint, LocalBoxes } from '../runtimes/shared/local/boxes.ts';
import { findOnPath, type LocalHost } from '../runtimes/shared/local/host.ts';
import { LaunchError } from '../runtimes/shared/local/launch.ts';
import { compileFilter } from '../runtimes/shared/seccomp/compile.ts';
import { SANDBOX_RULES } from '../runtimes/shared/seccomp/rules.ts';

const TOOLS = ['skopeo', 'umoci'] as const;
const ENV = { PATH: '/tools:/usr/bin:/bin', HOME: '/tmp', LC_ALL: 'C' };
const LIMITS = { memory: 2 * GiB, pids: 1024 };
const MAX_STDOUT = 4 * MiB;
const MAX_STDERR = 16 * KiB;

export interface ImageTools {
  host: LocalHost;
  bubblewrap: Bubblewrap;
  paths: Record<(typeof TOOLS)[number], string>;
}

interface Furnishing {
  /** The one folder of the host that can be written to; it is the working directory. */
  folder?: string;
  /** Read-only files, by their paths in the box. */
  files?: Record<string, string>;
  /** It holds only within the box's namespaces, and over files of the box's own user. */
  capability?: 'CAP_DAC_OVERRIDE' | 'CAP_NET_BIND_SERVICE';
}

export interface ToolSandbox {
  init: Init;
  run(
    argv: string[],
    options?: { env?: Record<string, string>; onOutput?(bytes: Buffer): void },
  ): Promise<ToolResult>;
}

export interface ToolResult {
  exitCode: number;
  /** The end of each, if it was long. */
  stdout: Buffer;
  stderr: string;
}

export function findImageTools(host: LocalHost): ImageTools {
  const [skopeo, umoci] = TOOLS.map(findOnPath);
  if (skopeo && umoci) {
    return {
      host,
      bubblewrap: findBubblewrap(),
      paths: { skopeo: realpathSync(skopeo), umoci: realpathSync(umoci) },
    };
  }
  const missing = TOOLS.filter((tool) => !findOnPath(tool));
  throw new CofferdamError(
    'unavailable',
    `Images need ${missing.join(' and ')}, which cannot be found. Fix: sudo apt-get install ${missing.join(' ')}`,
  );
}

/** When it settles, no process of the box is left. */
export async function inToolSandbox<T>(
  kit: ImageTools,
  furnishing: Furnishing,
  signal: AbortSignal,
  work: (toolbox: ToolSandbox) => Promise<T>,
): Promise<T> {
  const box = await new LocalBoxes(kit.host).start(draw(kit, furnishing), signal).catch((error) => {
    throw error instanceof LaunchError ? diagnose(error.message) : error;
  });
  const run: ToolSandbox['run'] = async (argv, { env, onOutput } = {}) => {
    const command = box.init.spawn(argv, { ...ENV, ...env });
    command.stdin.end();
    const [{ exitCode, signal: killedBy }, stdout, stderr] = await Promise.all([
      command.exited,
      tail(command.stdout, MAX_STDOUT, onOutput),
      tail(command.stderr, MAX_STDERR),
    ]);
    if (exitCode < 126) return { exitCode, stdout, stderr: stderr.toString() };
    const how = killedBy ? `was ended by ${killedBy}` : 'could not be started in its sandbox';
    throw new CofferdamError('unavailable', `${argv[0]} ${how}`);
  };
  const breached = box.breached.then(() => {
    throw new CofferdamError('invalid', 'it takes too much memory to pull and unpack');
  });
  try {
    return await abortable(Promise.race([breached, work({ init: box.init, run })]), signal);
  } finally {
    await box.teardown();
  }
}

function draw(
  { host, bubblewrap, paths }: ImageTools,
  { folder, files = {}, capability }: Furnishing,
): Blueprint {
  const bwrap = new Invocation(host, bubblewrap.path);
  bwrap.add('--unshare-user', '--unshare-pid', '--unshare-net', '--unshare-ipc', '--unshare-uts');
  bwrap.add('--unshare-cgroup-try', '--as-pid-1', '--die-with-parent', '--new-session', '--cap-drop', 'ALL');
  // Root in name only, since on the host it is the sandbox user. Any other id would take a second user
  // namespace, whose capabilities do not reach the box's network.
  bwrap.add('--uid', 0, '--gid', 0, ...(capability ? ['--cap-add', capability] : []));
  if (bubblewrap.canSizeTmpfs) bwrap.add('--size', 64 * MiB);
  bwrap.add('--tmpfs', '/', '--dir', '/tmp', '--dir', '/var/tmp', '--proc', '/proc', '--dev', '/dev');
  addHostSystem(bwrap, host.dataDir);
  for (const [name, path] of Object.entries(paths))
    bwrap.add('--ro-bind', bwrap.reach(path), `/tools/${name}`);
  for (const [path, text] of Object.entries(files)) bwrap.addFile(path, text);
  bwrap.add(...(folder ? ['--bind', bwrap.reach(folder)] : ['--dir']), '/workspace');
  bwrap.add('--remount-ro', '/dev', '--chdir', '/workspace');

  const hasCgroup = host.cgroups.version !== undefined;
  return {
    ...bwrap.finish(`/proc/self/fd/${bwrap.attach({ file: host.program('init') })}`),
    name: 'image',
    env: ENV,
    limits: LIMITS,
    cgroupLimits: LIMITS,
    enforcement: {
      memory: hasCgroup ? 'cgroup' : 'watchdog',
      pids: hasCgroup ? 'cgroup' : 'rlimit',
      cpus: 'none',
      disk: 'none',
    },
    async prepare({ pid, init }) {
      if (process.arch === 'x64' || process.arch === 'arm64') {
        const filter = compileFilter(SANDBOX_RULES, process.arch);
        await init.confine({ processes: LIMITS.pids, niceness: 0, filter });
      }
      return { root: pid };
    },
  };
}

async function tail(stream: Readable, limit: number, onOutput?: (bytes: Buffer) => void): Promise<Buffer> {
  let kept = Buffer.alloc(0);
  for await (const bytes of stream as AsyncIterable<Buffer>) {
    onOutput?.(bytes);
    kept = Buffer.concat([kept, bytes]).subarray(-limit);
  }
  return kept;
}
