/** The kinds of value that settings of every group have. */
import { resolve } from 'node:path';
import * as z from 'zod';
import { numeric } from '../primitives/scalars.ts';

export const text = z.string().min(1);
export const path = text.transform((given) => resolve(given));
export const count = (least: number, most = 1_000_000_000) => numeric(z.int().min(least).max(most));
export const fraction = (least: number) => numeric(z.number().min(least).max(1));
