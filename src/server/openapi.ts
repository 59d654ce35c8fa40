import * as z from 'zod';
import { VERSION } from '../package.ts';
import { problemSchema } from './problem.ts';
import { BYTES, type Route } from './route.ts';

export function openApiDocument(routes: Route[]): object {
  const shared: Record<string, unknown> = {};
  /** What a schema refers to moves to the document's components, where OpenAPI looks for it. */
  const toJson = (schema: z.ZodType, io: 'input' | 'output') => {
    const text = JSON.stringify(z.toJSONSchema(schema, { io })).replaceAll(
      '#/$defs/',
      '#/components/schemas/',
    );
    const { $schema: _dialect, $defs, ...json } = JSON.parse(text);
    Object.assign(shared, $defs);
    return json;
  };
  const json = (schema: z.ZodType, io: 'input' | 'output') => ({
    'application/json': { schema: toJson(schema, io) },
  });

  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, '{$1}').replace('*', '{path}');
    const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
      name,
      in: 'path',
      required: true,
      schema: { type: 'string' },
    }));
    const inQuery = Object.entries(route.query?.shape ?? {})
      .filter(([name]) => !path.includes(`{${name}}`))
      .map(([name, schema]) => ({ name, in: 'query', schema: toJson(schema, 'input') }));
    paths[path] = {
      ...paths[path],
      [route.method.toLowerCase()]: {
        operationId: route.operation,
        summary: route.summary,
        'x-right': route.right,
        security: route.right === 'public' ? [] : [{ key: [] }],
        parameters: [...inPath, ...inQuery],
        requestBody: route.body && {
          required: true,
          content: route.body === 'bytes' ? { [BYTES]: {} } : json(route.body, 'input'),
        },
        responses: {
          [route.status ?? 200]: {
            description: 'Success',
            content:
              route.reply === 'bytes' ? { [route.mediaType ?? BYTES]: {} } : json(route.reply, 'output'),
          },
          default: {
            description: 'An RFC 9457 problem',
            content: { 'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } } },
          },
        },
      },
    };
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Cofferdam', version: VERSION, license: { name: 'Apache-2.0', identifier: 'Apache-2.0' } },
    paths,
    components: {
      schemas: { ...shared, Problem: toJson(problemSchema, 'output') },
      securitySchemes: { key: { type: 'http', scheme: 'bearer' } },
    },
  };
}
