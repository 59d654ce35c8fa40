import type { Spec } from '../../api/spec.ts';
import type { LookUp } from '../../images/look-up.ts';
import type { Image, ImageStore } from '../../images/store.ts';
import { truncateToBytes } from '../../primitives/bytes.ts';
import type { AttemptContext } from '../processor.ts';
import { runAudited } from './audited.ts';
import { connectNote } from './network.ts';

/**
 * A line of pull progress is cut to this size. It may quote a registry's answer, and must fit within the size
 * limit of a task's progress even after JSON escaping.
 */
const MAX_PROGRESS_LINE_BYTES = 512;

export interface ImageSources {
  /** Resolves to undefined if the runtimes pull images themselves, as Kubernetes does. */
  images(): Promise<ImageStore | undefined>;
  /**
   * Reads an image's configuration without pulling it. Where the runtimes pull images themselves, a task that runs
   * its image's own command needs this.
   */
  lookUp?: LookUp;
}

/**
 * `pinned` is a reference by digest, so that the runtime pulls exactly the image whose configuration was looked
 * up.
 */
export type TaskImage = Partial<Image> & { pinned?: string };

/** Fetches what the runtime needs of a task's image: all of it, only its configuration, or nothing. */
export async function fetchImage(
  sources: ImageSources,
  spec: Spec,
  context: AttemptContext,
): Promise<TaskImage> {
  const { image } = spec;
  if (!image) return {};
  const { claim, note, progress } = context;
  const { signal } = context.controller;
  const requester: Parameters<LookUp>[1] = {
    tenant: claim.tenant,
    signal,
    onProgress: (line: string) => progress(truncateToBytes(line, MAX_PROGRESS_LINE_BYTES)),
    onAudit: (record) => note(connectNote(record)),
  };

  const { lookUp } = sources;
  if (lookUp && !spec.cmd) {
    const { reference, config } = await runAudited(
      note,
      'pull',
      () => lookUp(image, requester),
      () => ({ image }),
    );
    // Leave out the image's variables, because the container already has them.
    return { pinned: reference, config: { ...config, env: {} } };
  }
  const store = await sources.images();
  if (!store) return {};
  const acquire = () => store.acquire(image, requester).finally(() => progress(null));
  return runAudited(note, 'pull', acquire, (pulled) => ({ image, digest: pulled?.digest }));
}
