/**
 * Turns YAML's nodes into plain values. The library's own `toJS` is not used, because it turns the key `1.10` into
 * `1.1`, rounds long numbers, and limits how often an alias is used, whatever its size.
 */
import {
  type Alias,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  type Node,
  type Scalar,
  type YAMLMap,
} from 'yaml';
import { type Issue, quote } from './errors.ts';
import { INEXACT_NUMBER, isExact, mustBeExact } from './exact-numbers.ts';
import { type Choices, choicesAt, takesOnlyText } from './field-kinds.ts';
import { MAX_NESTING, TOO_DEEP } from './input-limits.ts';
import type { Refuse } from './text.ts';

const PLAIN_TAGS = [undefined, '!', 'tag:yaml.org,2002:map', 'tag:yaml.org,2002:seq'];

type Members = Map<string, unknown>;

/**
 * Converts one document. The result may hold `INEXACT_NUMBER`, the marker for a number that was rounded, so it
 * must go through `validate`, which refuses that marker. `rootChoices` are the schemas that the document may
 * match.
 */
export function convertYaml(
  root: unknown,
  rootChoices: Choices,
  aliases: Map<Alias, Node>,
  refuse: Refuse,
): unknown {
  const follow = (node: unknown) => (isAlias(node) ? aliases.get(node) : node);
  const fail = (node: unknown, problem: string) => refuse((isNode(node) && node.range?.[0]) || 0, problem);

  function convert(given: unknown, choices: Choices, path: Issue['path']): unknown {
    const node = follow(given);
    if (isScalar(node)) return convertScalar(node, choices, path);
    if (!isMap(node) && !isSeq(node)) return null;
    // One extra level is allowed, because the tasks may be in a list.
    if (path.length > MAX_NESTING) fail(node, TOO_DEEP);
    if (!PLAIN_TAGS.includes(node.tag)) fail(node, `has the tag ${quote(node.tag)}, which JSON cannot hold`);
    if (isMap(node)) return Object.fromEntries(membersOf(node, choices, path));
    const itemChoices = choicesAt(choices, 0);
    return node.items.map((item, index) => convert(item, itemChoices, [...path, index]));
  }

  /**
   * Converts a mapping's members. Its own keys win over those that `<<` merges in, and an earlier merge wins over
   * a later one.
   */
  function membersOf(map: YAMLMap, choices: Choices, path: Issue['path']): Members {
    const members: Members = new Map();
    const ownKeys = new Set<string>();
    for (const pair of map.items) {
      const key = follow(pair.key);
      if (!isScalar(key))
        return fail(pair.key, 'has a list or a mapping as a key; put text such as {{x}} in quotes');
      // The library reads the key `<<` as a symbol.
      if (typeof key.value === 'symbol') {
        const merged = follow(pair.value);
        for (const source of isSeq(merged) ? merged.items.map(follow) : [merged]) {
          if (!isMap(source))
            return fail(key, 'is not valid YAML: "<<" takes a mapping, or a list of mappings');
          for (const [name, value] of membersOf(source, choices, path))
            if (!members.has(name)) members.set(name, value);
        }
        continue;
      }
      const name = key.source ?? '';
      if (ownKeys.has(name)) fail(pair.key, `is not valid YAML: the key ${quote(name)} is there twice`);
      ownKeys.add(name);
      members.set(name, convert(pair.value, choicesAt(choices, name), [...path, name]));
    }
    return members;
  }

  return convert(root, rootChoices, []);
}

/** In a field that takes only text, `1.10`, `007` and `true` mean those very characters, as they do in a shell. */
function convertScalar({ value, source = '' }: Scalar, choices: Choices, path: Issue['path']): unknown {
  const hasInferredType = typeof value === 'number' || typeof value === 'boolean' || value instanceof Date;
  if (hasInferredType && takesOnlyText(choices)) return source;
  // `.inf` and `.nan` have no digits to lose, so they pass here, and validation refuses them as Infinity and NaN.
  if (typeof value !== 'number' || !/\d/.test(source) || !mustBeExact(path)) return value;
  // YAML 1.1 allows underscores between digits, and reads an integer with a leading zero as octal.
  const literal = source.replaceAll('_', '');
  const isSafeInteger = Number.isSafeInteger(value) && /^[+-]?\d+$/.test(literal);
  return isSafeInteger || isExact(literal, value) ? value : INEXACT_NUMBER;
}
