/**
 * Finds what each alias stands for, and bounds what the aliases of a file expand to. Each anchor is measured once,
 * so a small file that would expand to billions of values is refused without being expanded.
 */
import { type Alias, isAlias, isCollection, isNode, isPair, isScalar, type Node } from 'yaml';
import type { Refuse } from './text.ts';
import { formatSize, MiB } from './units.ts';

const MAX_EXPANDED_VALUES = 2_000_000;
const MAX_EXPANDED_TEXT_BYTES = 256 * MiB;
/** Expansion recurses along a chain of aliases in which each leads to the next, so the chain must be bounded. */
const MAX_CHAIN_LENGTH = 100;

/** What a node expands to: its number of values, the length of its text, and its longest chain of aliases. */
interface ExpandedSize {
  values: number;
  text: number;
  chain: number;
}

/** An anchor has no size until the end of its node has been reached. */
type Anchors = Map<string, { node: Node; size?: ExpandedSize }>;

export function resolveAliases(documents: unknown[], refuse: Refuse): Map<Alias, Node> {
  const targets = new Map<Alias, Node>();
  const expanded = { values: 0, text: 0 };

  function resolve(alias: Alias, anchors: Anchors): ExpandedSize {
    const fail = (problem: string) => refuse(alias.range?.[0] ?? 0, problem);
    const anchor = anchors.get(alias.source);
    if (!anchor)
      return fail(
        'is not valid YAML: an alias has no anchor before it; put text that starts with * in quotes',
      );
    const { node, size } = anchor;
    if (!size) return fail('has an alias that contains itself');
    expanded.values += size.values;
    expanded.text += size.text;
    if (size.chain >= MAX_CHAIN_LENGTH) fail(`has a chain of more than ${MAX_CHAIN_LENGTH} aliases`);
    if (expanded.values > MAX_EXPANDED_VALUES)
      fail(`has aliases that expand to over ${MAX_EXPANDED_VALUES} values`);
    if (expanded.text > MAX_EXPANDED_TEXT_BYTES)
      fail(`has aliases that expand to over ${formatSize(MAX_EXPANDED_TEXT_BYTES)} of text`);
    targets.set(alias, node);
    return { ...size, chain: size.chain + 1 };
  }

  function measure(node: unknown, anchors: Anchors): ExpandedSize {
    if (isAlias(node)) return resolve(node, anchors);
    const size = { values: 1, text: isScalar(node) ? (node.source?.length ?? 0) : 0, chain: 0 };
    if (!isNode(node)) return size;
    const anchor: { node: Node; size?: ExpandedSize } = { node };
    if (node.anchor) anchors.set(node.anchor, anchor);
    for (const item of isCollection(node) ? node.items : []) {
      if (isPair(item)) size.text += measure(item.key, anchors).text;
      const inner = measure(isPair(item) ? item.value : item, anchors);
      size.values += inner.values;
      size.text += inner.text;
      size.chain = Math.max(size.chain, inner.chain);
    }
    anchor.size = size;
    return size;
  }

  for (const contents of documents) measure(contents, new Map());
  return targets;
}
