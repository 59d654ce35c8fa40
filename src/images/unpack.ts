import { CofferdamError } from '../primitives/errors.ts';
import { MiB } from '../primitives/units.ts';
import { ETC_FILES } from '../runtimes/shared/environment.ts';
import { InitError } from '../runtimes/shared/init/multiplexer.ts';
import { badImageError, summarizeError } from './failure.ts';
import { type ImageConfig, readConfig } from './image-config.ts';
import { measureFolder, type StagingArea, withinQuota } from './quota.ts';
import { LAYOUT_DIR, LAYOUT_IMAGE } from './skopeo.ts';
import { type ImageTools, inToolSandbox, type ToolSandbox } from './tool-sandbox.ts';

export const ROOTFS = 'rootfs';
/** Each entry in an image's root becomes a mount in every sandbox, so their number is limited. */
const MAX_TOP_LEVEL_ENTRIES = 256;

export interface UnpackedImage {
  config: ImageConfig;
  bytes: number;
}

/**
 * Turns the download in `staging` into a rootfs that is safe to keep. Every step that walks the tree runs in the
 * box, where a link cannot lead to the host's files, and where a folder without permissions can still be read.
 */
export function unpack(
  imageTools: ImageTools,
  staging: StagingArea,
  signal: AbortSignal,
): Promise<UnpackedImage> {
  return inToolSandbox(
    imageTools,
    { folder: staging.folder, capability: 'CAP_DAC_OVERRIDE' },
    signal,
    async (sandbox) => {
      const config = await readConfig(sandbox.init);
      const umoci = ['umoci', '--log=error', 'raw', 'unpack', '--rootless', '--image', LAYOUT_IMAGE, ROOTFS];
      const { exitCode, stderr } = await withinQuota(sandbox, staging, () => sandbox.run(umoci), ROOTFS);
      if (exitCode !== 0) {
        const isDiskFailure = /(no space left on device|disk quota exceeded|input\/output error)\s*$/.test(
          stderr,
        );
        throw new CofferdamError(
          isDiskFailure ? 'unavailable' : 'invalid',
          `a layer is unusable: ${summarizeError(stderr)}`,
        );
      }
      await checkTopLevel(sandbox);

      const specialFiles = ['!', '-type', 'f', '!', '-type', 'd', '!', '-type', 'l'];
      await runOrThrow(sandbox, ['find', ROOTFS, ...specialFiles, '-delete']);
      await writeEtcFiles(sandbox);
      await runOrThrow(sandbox, ['chmod', '-R', 'a+rX,a-s', ROOTFS]);
      // Only root can move a read-only folder, so the `chmod` below makes the rootfs writable by its owner.
      await runOrThrow(sandbox, ['chmod', '755', ROOTFS]);
      await runOrThrow(sandbox, ['rm', '-rf', LAYOUT_DIR]);
      const bytes = await measureFolder(sandbox, staging, ROOTFS);
      // Without a sync, a power cut could leave truncated files in the cache, under a digest that says they are whole.
      await runOrThrow(sandbox, ['sync', '--file-system', ROOTFS]);
      return { config, bytes };
    },
  );
}

/**
 * Checks the entries in the image's root. The init, which serves file requests in the box, follows no link, so a
 * successful listing also proves that no layer has replaced the root with a link.
 */
async function checkTopLevel({ init }: ToolSandbox): Promise<void> {
  const entries = await init.list(ROOTFS).catch((error) => {
    throw error instanceof InitError ? badImageError('its root is not a folder') : error;
  });
  if (!entries || entries.length > MAX_TOP_LEVEL_ENTRIES)
    throw badImageError(`it has more than ${MAX_TOP_LEVEL_ENTRIES} entries in its root`);
  if (entries.some(({ name }) => name.includes('\ufffd')))
    throw badImageError('a name in its root is not UTF-8');
}

/** Adds what a container runtime would: a name for localhost, and the sandbox's user after the image's own users. */
async function writeEtcFiles(sandbox: ToolSandbox): Promise<void> {
  const { init } = sandbox;
  for (const [name, sandboxText] of Object.entries(ETC_FILES)) {
    const path = `${ROOTFS}/etc/${name}`;
    const isAccountFile = name === 'passwd' || name === 'group';
    const imageText = isAccountFile ? await init.readFile(path, MiB).catch(() => undefined) : undefined;
    await runOrThrow(sandbox, ['rm', '-rf', path]);
    // The file is written without following a link, which also makes it safe to mount the host's file over it.
    await init
      .writeFile(
        path,
        Buffer.from(imageText ? `${imageText.toString().trimEnd()}\n${sandboxText}` : sandboxText),
        0o644,
      )
      .catch((error) => {
        throw error instanceof InitError
          ? badImageError(`its /etc cannot be written to: ${error.message}`)
          : error;
      });
  }
}

async function runOrThrow({ run }: ToolSandbox, argv: string[]): Promise<void> {
  const { exitCode, stderr } = await run(argv);
  if (exitCode !== 0)
    throw new CofferdamError('unavailable', `${argv[0]} failed on it: ${summarizeError(stderr)}`);
}
