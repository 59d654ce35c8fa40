/** The schemas of the values that settings in all groups share. */
import { resolve } from 'node:path';
import * as z from 'zod';
import { numeric } from '../primitives/scalars.ts';

export const text = z.string().min(1);
export const path = text.transform((given) => resolve(given));
export const count = (min: number, max = 1_000_000_000) => numeric(z.int().min(min).max(max));
export const fraction = (min: number) => numeric(z.number().min(min).max(1));
