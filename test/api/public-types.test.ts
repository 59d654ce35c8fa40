import { join } from 'node:path';
import { SyntaxKind } from 'typescript/ast';
import { API, SymbolFlags } from 'typescript/sync';
import { beforeAll, expect, test } from 'vitest';
import { entryPointsOf, inProject, THIS_PACKAGE } from '../release/product.js';
import { compileErrors } from '../release/program.js';

const MEMBER_KINDS = [
  SyntaxKind.PropertySignature,
  SyntaxKind.MethodSignature,
  SyntaxKind.PropertyDeclaration,
  SyntaxKind.MethodDeclaration,
  SyntaxKind.GetAccessor,
  SyntaxKind.Constructor,
];

const isBuiltIn = ({ declarations: [first] }) => /\/lib\.[\w.]+\.d\.ts$|\/@types\/node\//.test(first.path);
const hasDocComment = (node) =>
  node.getSourceFile().text.slice(node.pos, node.end).trimStart().startsWith('/**');

/** Walks the built declaration of each export of one entry point, and lists what its user would miss. */
function inspectEntryPoint(checker, entryPoint) {
  const resolveAlias = (symbol) =>
    symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const exports = checker.getExportsOfModule(entryPoint).map(resolveAlias);
  const exportedIds = new Set(exports.map(({ id }) => id));
  const found = { members: [], undocumented: [], unexported: [] };

  function visit(node, path) {
    if (node.name?.kind === SyntaxKind.PrivateIdentifier) return;
    const isMember = MEMBER_KINDS.includes(node.kind);
    const ownPath = isMember ? `${path}.${node.name?.text ?? SyntaxKind[node.kind]}` : path;
    if (isMember) found.members.push(ownPath);
    if (isMember && !hasDocComment(node)) found.undocumented.push(ownPath);

    // A type is named in a reference, in an `extends` clause, or in an `import()` that the compiler wrote.
    const name =
      node.typeName ??
      node.qualifier ??
      (node.kind === SyntaxKind.ExpressionWithTypeArguments && node.expression);
    if (name) {
      const type = resolveAlias(checker.getSymbolAtLocation(name));
      const isNamedType = type.flags & SymbolFlags.Type && !(type.flags & SymbolFlags.TypeParameter);
      if (isNamedType && !isBuiltIn(type) && !exportedIds.has(type.id))
        found.unexported.push(`${type.name} in ${ownPath}`);
    }
    node.forEachChild((child) => void visit(child, ownPath));
  }

  for (const symbol of exports) {
    if (!symbol.getDocumentationComment(checker)) found.undocumented.push(symbol.name);
    for (const declaration of symbol.declarations) visit(declaration.resolve(), symbol.name);
  }
  return found;
}

let entryPoints = [];
const all = (kind) => entryPoints.flatMap((found) => found[kind]);

beforeAll(async () => {
  const modules = entryPointsOf(THIS_PACKAGE).map(({ name }) => name);
  const source = modules.map((name) => `import '${name}';\n`).join('');
  entryPoints = await inProject(THIS_PACKAGE, source, (folder) => {
    const api = new API({ cwd: folder });
    try {
      const [{ checker }] = api
        .createSnapshot({ openProjects: [join(folder, 'tsconfig.json')] })
        .getProjects();
      const symbolOf = (name) =>
        checker.getSymbolAtPosition(join(folder, 'main.ts'), source.indexOf(`'${name}'`) + 1);
      return modules.map((name) => inspectEntryPoint(checker, symbolOf(name)));
    } finally {
      api.close();
    }
  });
}, 120_000);

test('every export, and every member of one, has a doc comment in the built declarations', () => {
  expect(all('members')).toEqual(
    expect.arrayContaining(['Api.keys.create', 'KafkaSettings.topic', 'Breaker.run']),
  );
  expect(all('undocumented')).toEqual([]);
});

// This also refuses a type that is inferred with zod, whose fields would lose their comments.
test('each entry point exports every type that its declarations name', () => {
  expect(all('unexported')).toEqual([]);
});

test('paginate keeps the types of the query and of the items', async () => {
  const program = `
    import { Client, createControlPlane, paginate, type TaskQuery } from 'cofferdam';
    for (const api of [new Client(), await createControlPlane()]) {
      for await (const task of paginate((query) => api.list(query), { state: 'dead' })) task.attempt satisfies number;
      for await (const task of paginate((query) => api.list(query), {} as TaskQuery)) task.id satisfies string;
      for await (const event of paginate((query) => api.audit(query), { order: 'desc' })) event.actor satisfies string;
      for await (const hour of paginate((query) => api.usage(query))) hour.costUsd satisfies number;
      for await (const alert of paginate(api.alerts, { open: true })) alert.message satisfies string;
      for await (const schedule of paginate(api.schedules.list)) schedule.cron satisfies string;
      for await (const key of paginate(api.keys.list, { limit: 5 })) key.admin satisfies boolean;
      for await (const task of paginate(api.sandboxes.list, { state: 'failed' })) task.id satisfies string;
      // @ts-expect-error There is no such state.
      paginate((query) => api.list(query), { state: 'asleep' });
      // @ts-expect-error A key has no state.
      for await (const key of paginate(api.keys.list)) key.state;
    }`;
  expect(await compileErrors(program, THIS_PACKAGE)).toEqual([]);
});
