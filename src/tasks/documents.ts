import { findNodeAtLocation, parseTree } from 'jsonc-parser';
import { type Document, isCollection, isMap, isNode, isScalar, parseAllDocuments, visit } from 'yaml';
import { type Issue, messageOf } from './errors.ts';
import { decodeText, lineAt, malformed, parseJson } from './text.ts';

/** A value from a file, which remembers where each of its parts stood. */
export interface Located {
  value: unknown;
  lineOf(path: Issue['path']): number;
}

/** Reads JSON, JSON Lines or YAML. Each document, line and item of an outer list is one value. */
export async function readDocuments(bytes: Buffer, source: string): Promise<Located[]> {
  const text = decodeText(bytes, source);
  const isJson =
    /\.(jsonl?|ndjson)$/i.test(source) || (!/\.ya?ml$/i.test(source) && /^\s*(\[\s*)?\{\s*"/.test(text));
  const documents = isJson ? await readJson(text, source) : readYaml(text, source);
  return documents.flatMap((document): Located[] => {
    if (!Array.isArray(document.value)) return [document];
    return document.value.map((value, index) => ({
      value,
      lineOf: (path) => document.lineOf([index, ...path]),
    }));
  });
}

async function readJson(text: string, source: string): Promise<Located[]> {
  const lines = text.split('\n').map((content, index) => ({ content, number: index + 1 }));
  const filled = lines.filter(({ content }) => content.trim());
  const isJsonLines = filled.length === 0 || /^\s*\{.*\}\s*$/s.test(filled[0]?.content ?? '');
  const documents = [];
  for (const { content, number } of isJsonLines ? filled : [{ content: text, number: 1 }]) {
    documents.push({
      value: await parseJson(content, source, number),
      lineOf: (path: Issue['path']) => number - 1 + lineAt(content, offsetInJson(content, path)),
    });
  }
  return documents;
}

function offsetInJson(text: string, path: Issue['path']): number {
  try {
    const tree = parseTree(text);
    return nearest(path, (known) => {
      const node = tree && findNodeAtLocation(tree, known);
      return (node?.parent?.type === 'property' ? node.parent : node)?.offset;
    });
  } catch {
    return 0; // Nested too deeply to look into.
  }
}

function readYaml(text: string, source: string): Located[] {
  return parseAllDocuments(text, { prettyErrors: false, merge: true, logLevel: 'silent' }).flatMap(
    (document) => {
      const [problem] = [...document.errors, ...document.warnings];
      if (problem)
        throw malformed(source, lineAt(text, problem.pos[0]), `is not valid YAML: ${problem.message}.`);
      const lineOf = (path: Issue['path']) =>
        lineAt(
          text,
          nearest(path, (known) => offsetInYaml(document, known)),
        );
      try {
        keepAsTyped(document);
        const value = document.toJS();
        return value === null ? [] : [{ value, lineOf }];
      } catch (error) {
        throw malformed(source, lineOf([]), `is not valid YAML: ${messageOf(error)}.`);
      }
    },
  );
}

/** Where only text makes sense, `1.10`, `007` and `true` mean those characters, as they do to a shell. */
function keepAsTyped(document: Document): void {
  visit(document, {
    Pair(_, { key, value }) {
      if (!isScalar(key)) return;
      if (['metadata', 'payload'].includes(String(key.value))) return visit.SKIP;
      if (!['id', 'cmd', 'env', 'stdin'].includes(String(key.value))) return;
      for (const item of isMap(value)
        ? value.items.map((pair) => pair.value)
        : isCollection(value)
          ? value.items
          : [value]) {
        if (isScalar(item) && item.value !== null && item.source) item.value = item.source;
      }
      return visit.SKIP;
    },
  });
}

function offsetInYaml(document: Document, path: Issue['path']): number | undefined {
  const parent = path.length > 0 ? document.getIn(path.slice(0, -1), true) : undefined;
  const node = isMap(parent)
    ? parent.items.find(({ key }) => isScalar(key) && String(key.value) === path.at(-1))?.key
    : document.getIn(path, true);
  return isNode(node) ? node.range?.[0] : undefined;
}

/** A missing field has no place of its own, so it gets that of what should hold it. */
function nearest(path: Issue['path'], offsetOf: (path: Issue['path']) => number | undefined): number {
  return offsetOf(path) ?? (path.length > 0 ? nearest(path.slice(0, -1), offsetOf) : 0);
}
