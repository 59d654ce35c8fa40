import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { FastifyPluginAsync } from 'fastify';
import * as z from 'zod';
import type { Ledger } from '../../ledger/ledger.ts';
import { packagePath } from '../../package.ts';
import { CofferdamError } from '../../primitives/errors.ts';
import { KiB } from '../../primitives/units.ts';
import { validate } from '../../primitives/validate.ts';
import type { FailedSignIns } from '../failed-sign-ins.ts';
import { redeem } from './sign-in.ts';

const CONTENT_TYPE_BY_FILE = {
  'index.html': 'text/html; charset=utf-8',
  'main.js': 'text/javascript; charset=utf-8',
  'style.css': 'text/css; charset=utf-8',
  'icon.svg': 'image/svg+xml',
};

/**
 * The page may load only our own files. The browser's Trusted Types are required and no policy for them is
 * allowed, so no script can turn text into markup.
 */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const HEADERS = {
  'content-security-policy': CONTENT_SECURITY_POLICY.join('; '),
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-cache',
};

const signInSchema = z.strictObject({ token: z.string() });

/** Serves the page's files, and `/sign-in`, which gives the page a key for the API. */
export function dashboard(ledger: Ledger, failures: FailedSignIns): FastifyPluginAsync {
  return async (app) => {
    for (const [name, type] of Object.entries(CONTENT_TYPE_BY_FILE)) {
      let file: Awaited<ReturnType<typeof loadFile>> | undefined;
      app.get(name === 'index.html' ? '/' : `/dashboard/${name}`, async (request, reply) => {
        file ??= await loadFile(name);
        reply.headers({ ...HEADERS, etag: file.etag }).type(type);
        return request.headers['if-none-match'] === file.etag ? reply.code(304).send() : file.bytes;
      });
    }

    app.post('/sign-in', { bodyLimit: KiB }, async (request, reply) => {
      const key = await redeem(ledger, validate(signInSchema, request.body).token);
      if (key) return reply.code(201).header('cache-control', 'no-store').send(key);
      failures.add(request.ip);
      throw new CofferdamError(
        'unauthorized',
        'This link has been used, or has expired. Run "cofferdam dashboard" for a new one.',
      );
    });
  };
}

async function loadFile(name: string) {
  const bytes = await readFile(packagePath(`dist/dashboard/${name}`));
  return { bytes, etag: `"${createHash('sha256').update(bytes).digest('base64url')}"` };
}
