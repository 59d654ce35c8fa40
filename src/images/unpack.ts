import { CofferdamError } from '../primitives/errors.ts';
import { MiB } from '../primitives/units.ts';
import { ETC } from '../runtimes/shared/environment.ts';
import { InitError } from '../runtimes/shared/init/multiplexer.ts';
import { badImage, inBrief } from './failure.ts';
import { type ImageConfig, readConfig } from './image-config.ts';
import { measure, type Staging, withinQuota } from './quota.ts';
import { IMAGE, LAYOUT } from './skopeo.ts';
import { type ImageTools, inToolSandbox, type ToolSandbox } from './tool-sandbox.ts';

export const ROOTFS = 'rootfs';
/** Each becomes a mount in every sandbox. */
const MAX_TOP_LEVEL = 256;

export interface Unpacked {
  config: ImageConfig;
  bytes: number;
}

/**
 * Turns the download in `staging` into a rootfs that is safe to keep. All that walks the tree does so in the
 * box, where a link leads nowhere, and a folder that a layer has closed hides nothing.
 */
export function unpack(kit: ImageTools, staging: Staging, signal: AbortSignal): Promise<Unpacked> {
  return inToolSandbox(
    kit,
    { folder: staging.folder, capability: 'CAP_DAC_OVERRIDE' },
    signal,
    async (toolbox) => {
      const config = await readConfig(toolbox.init);
      const umoci = ['umoci', '--log=error', 'raw', 'unpack', '--rootless', '--image', IMAGE, ROOTFS];
      const { exitCode, stderr } = await withinQuota(toolbox, staging, () => toolbox.run(umoci), ROOTFS);
      if (exitCode !== 0) {
        const isOurs = /(no space left on device|disk quota exceeded|input\/output error)\s*$/.test(stderr);
        throw new CofferdamError(
          isOurs ? 'unavailable' : 'invalid',
          `a layer is unusable: ${inBrief(stderr)}`,
        );
      }
      await checkTopLevel(toolbox);

      const special = ['!', '-type', 'f', '!', '-type', 'd', '!', '-type', 'l'];
      await must(toolbox, ['find', ROOTFS, ...special, '-delete']);
      await addOwnEtc(toolbox);
      await must(toolbox, ['chmod', '-R', 'a+rX,a-s', ROOTFS]);
      // Only root can move a folder that is read-only.
      await addOwnEtc(toolbox);
      await must(toolbox, ['chmod', '755', ROOTFS]);
      await must(toolbox, ['rm', '-rf', LAYOUT]);
      const bytes = await measure(toolbox, staging, ROOTFS);
      // Or a power cut could leave cut-off files in the cache, under a digest that vouches for them.
      await must(toolbox, ['sync', '--file-system', ROOTFS]);
      return { config, bytes };
    },
  );
}

/** The init follows no link, so this also proves that no layer has put one in the root's place. */
async function checkTopLevel({ init }: ToolSandbox): Promise<void> {
  const entries = await init.list(ROOTFS).catch((error) => {
    throw error instanceof InitError ? badImage('its root is not a folder') : error;
  });
  if (!entries || entries.length > MAX_TOP_LEVEL)
    throw badImage(`it has more than ${MAX_TOP_LEVEL} entries in its root`);
  if (entries.some(({ name }) => name.includes('\ufffd'))) throw badImage('a name in its root is not UTF-8');
}

/** What a container runtime adds: a name for localhost, and one for the user, unless the image has that. */
async function addOwnEtc(toolbox: ToolSandbox): Promise<void> {
  const { init } = toolbox;
  for (const [name, ours] of Object.entries(ETC)) {
    const path = `${ROOTFS}/etc/${name}`;
    const isAccounts = name === 'passwd' || name === 'group';
    const theirs = isAccounts ? await init.readFile(path, MiB).catch(() => undefined) : undefined;
    await must(toolbox, ['rm', '-rf', path]);
    // Written without following a link, which also makes it safe to mount the host's file over it.
    await init
      .writeFile(path, Buffer.from(theirs ? `${theirs.toString().trimEnd()}\n${ours}` : ours), 0o644)
      .catch((error) => {
        throw error instanceof InitError
          ? badImage(`its /etc cannot be written to: ${error.message}`)
          : error;
      });
  }
}

async function must({ run }: ToolSandbox, argv: string[]): Promise<void> {
  const { exitCode, stderr } = await run(argv);
  if (exitCode !== 0) throw new CofferdamError('unavailable', `${argv[0]} failed on it: ${inBrief(stderr)}`);
}
