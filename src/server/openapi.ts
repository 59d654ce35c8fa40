import * as z from 'zod';
import { VERSION } from '../package.ts';
import { problemSchema } from './problem.ts';
import { OCTET_STREAM, type Route } from './route.ts';

export function openApiDocument(routes: Route[]): object {
  const sharedSchemas: Record<string, unknown> = {};
  /** Converts a schema, and moves the definitions that it refers to into the document's `components`. */
  const toJsonSchema = (schema: z.ZodType, io: 'input' | 'output') => {
    const text = JSON.stringify(z.toJSONSchema(schema, { io })).replaceAll(
      '#/$defs/',
      '#/components/schemas/',
    );
    const { $schema: _dialect, $defs, ...json } = JSON.parse(text);
    Object.assign(sharedSchemas, $defs);
    return json;
  };
  const jsonContent = (schema: z.ZodType, io: 'input' | 'output') => ({
    'application/json': { schema: toJsonSchema(schema, io) },
  });

  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, '{$1}').replace('*', '{path}');
    const pathParameters = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
      name,
      in: 'path',
      required: true,
      schema: { type: 'string' },
    }));
    const queryParameters = Object.entries(route.query?.shape ?? {})
      .filter(([name]) => !path.includes(`{${name}}`))
      .map(([name, schema]) => ({ name, in: 'query', schema: toJsonSchema(schema, 'input') }));
    paths[path] = {
      ...paths[path],
      [route.method.toLowerCase()]: {
        operationId: route.operation,
        summary: route.summary,
        'x-right': route.right,
        security: route.right === 'public' ? [] : [{ key: [] }],
        parameters: [...pathParameters, ...queryParameters],
        requestBody: route.body && {
          required: true,
          content: route.body === 'bytes' ? { [OCTET_STREAM]: {} } : jsonContent(route.body, 'input'),
        },
        responses: {
          [route.status ?? 200]: {
            description: 'Success',
            content:
              route.reply === 'bytes'
                ? { [route.mediaType ?? OCTET_STREAM]: {} }
                : jsonContent(route.reply, 'output'),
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
      schemas: { ...sharedSchemas, Problem: toJsonSchema(problemSchema, 'output') },
      securitySchemes: { key: { type: 'http', scheme: 'bearer' } },
    },
  };
}
