// Reads the public surface of a built package, apart from its types.
import { join } from 'node:path';
import { Client as McpClient } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { mapValues } from './packed-json.js';
import { binOf, entryPointsOf, here, inScratchDir, libraryOf, node, withServer } from './product.js';

/**
 * Gives `names`, which lists what each export, command, setting, metric and route offers, and `schemas`, which
 * has the JSON Schemas of each route and MCP tool. Of the settings, it tries those in `settingNames`.
 */
export function readSurface(root, settingNames) {
  return inScratchDir(async (folder) => {
    const probe = async (name, ...args) => {
      const { stdout } = await node([here(`probes/${name}.js`), ...args], { HOME: folder });
      return JSON.parse(stdout);
    };
    const { openApi, metrics } = await askServer(root, folder);
    const routes = routesOf(openApi);
    const names = {
      ...(await exportsOf(root)),
      ...(await probe('commands', binOf(root))),
      ...(await probe('variables', binOf(root))),
      ...(await probe('settings', libraryOf(root), folder, ...settingNames)),
      ...metricsOf(metrics),
      ...mapValues(routes, ({ uses }) => uses),
    };
    const schemas = {
      ...mapValues(routes, ({ request, reply }) => ({ request, reply })),
      ...(await mcpToolsOf(root, folder)),
    };
    return { names, schemas };
  });
}

async function exportsOf(root) {
  const found = {};
  for (const { name, file } of entryPointsOf(root))
    found[`exports of ${name}`] = Object.keys(await import(file));
  return found;
}

/** A metric shows its labels only once it has a sample, so the server gets a sink and a task that fails. */
function askServer(root, folder) {
  const env = { COFFERDAM_AUDIT_FILE_PATH: join(folder, 'audit.jsonl') };
  return withServer(root, { dataDir: join(folder, 'server'), env }, async ({ url, client }) => {
    await client.submit({ type: 'trusted', cmd: 'false' }, { wait: '50s' });
    return {
      openApi: await (await fetch(`${url}/openapi.json`)).json(),
      metrics: await (await fetch(`${url}/metrics`)).text(),
    };
  });
}

function metricsOf(text) {
  const found = {};
  for (const [, name, type] of text.matchAll(/^# TYPE (\S+) (\S+)$/gm)) {
    const samples = text.match(new RegExp(`^${name}(_bucket)?\\{.*`, 'gm'))?.join() ?? '';
    const labels = [...samples.matchAll(/(\w+)="([^"]*)"/g)].map(([, label, value]) =>
      label === 'le' ? `bucket ${value}` : `label ${label}`,
    );
    found[`metric ${name}`] = [type, ...new Set(labels)];
  }
  return found;
}

const objectOf = (entries, required = []) => ({
  type: 'object',
  properties: Object.fromEntries(entries),
  required,
});

/** Turns the parameters and bodies of each route into one schema for its request, and one for its reply. */
function routesOf(document) {
  const contentOf = ({ content = {} }) =>
    objectOf(Object.entries(content).map(([mediaType, { schema = {} }]) => [mediaType, schema]));
  const routes = {};
  for (const [path, methods] of Object.entries(document.paths)) {
    for (const [method, operation] of Object.entries(methods)) {
      const { operationId, parameters = [], requestBody, responses, security } = operation;
      const inputs = [
        ...parameters.map((parameter) => ({ ...parameter, name: `${parameter.in}:${parameter.name}` })),
        ...(requestBody
          ? [{ name: 'body', required: requestBody.required, schema: contentOf(requestBody) }]
          : []),
      ];
      const request = objectOf(
        inputs.map(({ name, schema }) => [name, schema]),
        inputs.filter(({ required }) => required).map(({ name }) => name),
      );
      const reply = objectOf(Object.entries(mapValues(responses, contentOf)));
      routes[`route ${method.toUpperCase()} ${path}`] = {
        uses: [
          `operation ${operationId}`,
          ...(security?.length === 0 ? ['calls with no key'] : []),
          ...(operation['x-right'] === 'admin' ? [] : ['calls with no admin key']),
        ],
        request: bareSchema(request, document),
        reply: bareSchema(reply, document),
      };
    }
  }
  return routes;
}

const PROSE = ['description', 'title', 'examples', '$schema', '$defs'];

/** Drops a schema's prose and inlines its references. Where it contains itself, it accepts anything. */
function bareSchema({ $ref, ...schema }, document, enclosing = []) {
  if (enclosing.includes($ref)) return {};
  if ($ref) {
    const target = $ref
      .split('/')
      .slice(1)
      .reduce((parent, key) => parent[key], document);
    return bareSchema({ ...target, ...schema }, document, [...enclosing, $ref]);
  }
  const bare = (inner) => (typeof inner === 'object' ? bareSchema(inner, document, enclosing) : inner);
  const entries = Object.entries(schema).filter(([keyword]) => !PROSE.includes(keyword));
  return Object.fromEntries(
    entries.map(([keyword, value]) => {
      if (['properties', 'anyOf', 'oneOf', 'allOf'].includes(keyword))
        return [keyword, mapValues(value, bare)];
      return [
        keyword,
        ['items', 'additionalProperties', 'propertyNames'].includes(keyword) ? bare(value) : value,
      ];
    }),
  );
}

async function mcpToolsOf(root, folder) {
  const client = new McpClient({ name: 'surface', version: '1' });
  const env = { PATH: process.env.PATH, COFFERDAM_DATA_DIR: join(folder, 'mcp') };
  await client.connect(
    new StdioClientTransport({ command: process.execPath, args: [binOf(root), 'mcp'], env }),
  );
  try {
    const { tools } = await client.listTools();
    return Object.fromEntries(
      tools.map(({ name, inputSchema }) => [
        `MCP tool ${name}`,
        { request: bareSchema(inputSchema, inputSchema) },
      ]),
    );
  } finally {
    await client.close();
  }
}
