import type { Spec } from '../../api/spec.ts';
import type { LookUp } from '../../images/look-up.ts';
import type { Image, ImageStore } from '../../images/store.ts';
import { truncateToBytes } from '../../primitives/bytes.ts';
import type { AttemptContext } from '../processor.ts';
import { audited } from './audited.ts';
import { connectNote } from './network.ts';

/** A line may quote a registry's answer, and must fit the limit on progress however it is escaped. */
const MAX_PROGRESS_LINE_BYTES = 512;

export interface ImageSources {
  /** Undefined where the runtimes have images pulled for them. */
  images(): Promise<ImageStore | undefined>;
  /** There, for a task that runs its image's own command. */
  lookUp?: LookUp;
}

export type TaskImage = Partial<Image> & { pinned?: string };

/** Gets as much of a task's image as its runtime needs from us. */
export async function fetchImage(
  sources: ImageSources,
  spec: Spec,
  context: AttemptContext,
): Promise<TaskImage> {
  const { image } = spec;
  if (!image) return {};
  const { claim, signal, note, progress } = context;
  const asker: Parameters<LookUp>[1] = {
    tenant: claim.tenant,
    signal,
    onProgress: (line: string) => progress(truncateToBytes(line, MAX_PROGRESS_LINE_BYTES)),
    onAudit: (record) => note(connectNote(record)),
  };

  const { lookUp } = sources;
  if (lookUp && !spec.cmd) {
    const { reference, config } = await audited(
      note,
      'pull',
      () => lookUp(image, asker),
      () => ({ image }),
    );
    // The container has the variables already.
    return { pinned: reference, config: { ...config, env: {} } };
  }
  const store = await sources.images();
  if (!store) return {};
  const acquire = () => store.acquire(image, asker).finally(() => progress(null));
  return audited(note, 'pull', acquire, (pulled) => ({ image, digest: pulled?.digest }));
}
