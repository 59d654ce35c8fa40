import * as z from 'zod';

/** docs/kubernetes.md explains each, and a test keeps it in step. */
export const kubernetesSettings = z.strictObject({});
