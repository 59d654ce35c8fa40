// Reads the type declarations of a built package into plain data, with no file names and no private members.
//
// A type is a list of alternatives. Each is the source text of a type that is not ours, such as `string` or
// `AbortSignal`, or `{ container, of }`, or `{ fields, index, calls, constructs }`. The name of an optional field
// ends with `?`. A type parameter is replaced by its constraint, and a type within itself by an empty list.
import { join } from 'node:path';
import { API, SignatureKind, SymbolFlags, TypeFlags } from 'typescript/sync';
import { entryPointsOf, inProject } from './product.js';

const CONTAINERS = [
  'Array',
  'ReadonlyArray',
  'Promise',
  'PromiseLike',
  'Iterable',
  'AsyncIterable',
  'AsyncGenerator',
  'IterableIterator',
];
const FROM_NODE = { ConnectionOptions: "import('node:tls').ConnectionOptions" };

const isBuiltIn = ({ declarations: [first] }) => /\/lib\.[\w.]+\.d\.ts$|\/@types\/node\//.test(first?.path);

/** Gives the type of each export, under a name such as `cofferdam Client`. */
export function readDeclarations(root) {
  const modules = entryPointsOf(root).map(({ name }) => name);
  const source = modules.map((name) => `import '${name}';\n`).join('');
  return inProject(root, source, (folder) => {
    const api = new API({ cwd: folder });
    try {
      const [{ checker }] = api
        .createSnapshot({ openProjects: [join(folder, 'tsconfig.json')] })
        .getProjects();
      const exportsOf = (name) =>
        checker
          .getExportsOfModule(
            checker.getSymbolAtPosition(join(folder, 'main.ts'), source.indexOf(`'${name}'`) + 1),
          )
          .map((symbol) => [`${name} ${symbol.name}`, describeExport(checker, symbol)]);
      return Object.fromEntries(modules.flatMap(exportsOf));
    } finally {
      api.close();
    }
  });
}

function describeExport(checker, exported) {
  const symbol = exported.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
  if (symbol.flags & SymbolFlags.Value)
    return { value: describe(checker, checker.getTypeOfSymbol(symbol), []) };
  return {
    type: describe(checker, checker.getDeclaredTypeOfSymbol(symbol), []),
    typeParameters: symbol.declarations[0].resolve().typeParameters?.length,
  };
}

function describe(checker, type, enclosing) {
  if (enclosing.includes(type.id)) return [];
  const inner = (part) => describe(checker, part, [...enclosing, type.id]);
  if (type.flags & TypeFlags.Never) return [];
  if (type.flags & TypeFlags.Any) return ['unknown'];
  if (type.flags & TypeFlags.Union)
    return type.getTypes().flatMap((member) => describe(checker, member, enclosing));
  const parts = type.flags & TypeFlags.Intersection ? type.getTypes() : [type];
  if (parts.some(({ flags }) => flags & TypeFlags.InstantiableNonPrimitive)) {
    const constraint = checker.getBaseConstraintOfType(type);
    return constraint ? inner(constraint) : ['unknown'];
  }
  if (!(type.flags & (TypeFlags.Object | TypeFlags.Intersection))) return [checker.typeToString(type)];

  const symbol = type.getSymbol();
  if (symbol?.flags & (SymbolFlags.Interface | SymbolFlags.Class) && isBuiltIn(symbol)) {
    if (!CONTAINERS.includes(symbol.name)) return [FROM_NODE[symbol.name] ?? symbol.name];
    return [{ container: symbol.name, of: inner(checker.getTypeArguments(type)[0]) }];
  }

  const signatures = (kind) =>
    checker.getSignaturesOfType(type, kind).map((signature) => ({
      parameters: signature.getParameters().map((parameter) => inner(checker.getTypeOfSymbol(parameter))),
      required: signature.getParameters().filter((parameter) => !isOptional(parameter)).length,
      returns: inner(signature.getReturnType()),
    }));
  const isOptional = ({ valueDeclaration }) => Boolean(valueDeclaration?.resolve().questionToken);
  const constructs = signatures(SignatureKind.Construct);
  const fields = checker
    .getPropertiesOfType(type)
    .filter((field) => isPublic(field) && !(constructs.length > 0 && isBuiltIn(field)))
    .map((field) => [
      field.name.replace(/^__@(\w+)@\d+$/, '[Symbol.$1]') + (field.flags & SymbolFlags.Optional ? '?' : ''),
      inner(checker.getTypeOfSymbol(field)),
    ]);
  const [index] = checker.getIndexInfosOfType(type);
  const calls = signatures(SignatureKind.Call);
  return [
    {
      ...(fields.length > 0 && { fields: Object.fromEntries(fields) }),
      ...(index && { index: inner(index.valueType) }),
      ...(calls.length > 0 && { calls }),
      ...(constructs.length > 0 && { constructs }),
    },
  ];
}

const isPublic = ({ name, flags }) => !name.includes('#') && !(flags & SymbolFlags.Prototype);
