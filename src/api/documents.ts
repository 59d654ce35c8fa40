import { findNodeAtLocation, parseTree } from 'jsonc-parser';
import { Composer, type CST, type Document, isMap, isNode, isScalar, isSeq, Lexer, Parser } from 'yaml';
import * as z from 'zod';
import { type Issue, shorten } from '../primitives/errors.ts';
import { choicesOf } from '../primitives/field-kinds.ts';
import { MAX_NESTING, TOO_DEEP } from '../primitives/input-limits.ts';
import { parseJson } from '../primitives/json-text.ts';
import { decodeText, lineAt, pastingMistakeIn, type Refuse, refuserOf } from '../primitives/text.ts';
import { resolveAliases } from '../primitives/yaml-aliases.ts';
import { convertYaml } from '../primitives/yaml-values.ts';
import { specSchema } from './spec.ts';

/** A value that was read from a file, with the line of each of its parts. */
export interface Located {
  value: unknown;
  lineOf(path: Issue['path']): number;
}

/**
 * Reads JSON, JSON Lines or YAML. Each document, each line and each item of an outer list gives one value. The
 * caller must still validate the values: `schema` is used here only to tell which fields of YAML are text.
 */
export async function readDocuments(
  bytes: Buffer,
  source: string,
  schema: z.ZodType = specSchema,
): Promise<Located[]> {
  const text = decodeText(bytes, source);
  const isJson =
    /\.(jsonl?|ndjson)$/i.test(source) || (!/\.ya?ml$/i.test(source) && /^\s*(\[\s*)?\{\s*"/.test(text));
  const documents = isJson ? await readJson(text, source) : readYaml(text, source, schema);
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
  const nonBlankLines = lines.filter(({ content }) => content.trim());
  const isJsonLines = nonBlankLines.length === 0 || /^\s*\{.*\}\s*$/s.test(nonBlankLines[0]?.content ?? '');
  const documents = [];
  for (const { content, number } of isJsonLines ? nonBlankLines : [{ content: text, number: 1 }]) {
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
    return nearestOffset(path, (candidatePath) => {
      const node = tree && findNodeAtLocation(tree, candidatePath);
      return (node?.parent?.type === 'property' ? node.parent : node)?.offset;
    });
  } catch {
    return 0; // The text is nested too deeply for this parser.
  }
}

function readYaml(text: string, source: string, schema: z.ZodType): Located[] {
  const refuse = refuserOf(text, source);
  // Leave the check for repeated keys to `convertYaml`. The library would take `1.1` and `1.10` for the same key.
  const composer = new Composer({ merge: true, uniqueKeys: false, logLevel: 'silent' });
  const documents = [...composer.compose(yamlTokens(text, refuse))];
  for (const { errors, warnings } of documents) {
    const problem = errors[0] ?? warnings[0];
    if (!problem) continue;
    const [offset] = problem.pos;
    const [line = ''] = text.slice(offset, offset + 200).split('\n');
    refuse(offset, `is not valid YAML: ${pastingMistakeIn(line) ?? shorten(problem.message, 200)}`);
  }
  const aliases = resolveAliases(
    documents.map(({ contents }) => contents),
    refuse,
  );
  const listSchema = z.array(schema);
  return documents.flatMap((document) => {
    const choices = choicesOf(isSeq(document.contents) ? listSchema : schema);
    const value = convertYaml(document.contents, choices, aliases, refuse);
    const lineOf = (path: Issue['path']) =>
      lineAt(
        text,
        nearestOffset(path, (candidatePath) => offsetInYaml(document, candidatePath)),
      );
    return value === null ? [] : [{ value, lineOf }];
  });
}

/** Refuses very deep nesting before the library recurses into it. `convertYaml` enforces the exact limit. */
function* yamlTokens(text: string, refuse: Refuse): Generator<CST.Token> {
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    if (parser.stack.length > 2 * MAX_NESTING) refuse(parser.offset, TOO_DEEP);
  }
  yield* parser.end();
}

function offsetInYaml(document: Document, path: Issue['path']): number | undefined {
  const parent = path.length > 0 ? document.getIn(path.slice(0, -1), true) : undefined;
  const node = isMap(parent)
    ? parent.items.find(({ key }) => isScalar(key) && key.source === path.at(-1))?.key
    : document.getIn(path, true);
  return isNode(node) ? node.range?.[0] : undefined;
}

/** A missing field has no place in the text, so it gets the offset of its nearest ancestor that has one. */
function nearestOffset(path: Issue['path'], offsetOf: (path: Issue['path']) => number | undefined): number {
  return offsetOf(path) ?? (path.length > 0 ? nearestOffset(path.slice(0, -1), offsetOf) : 0);
}
