/** Image names, which are hostile input. Pure, and light enough to load at submit time. */
import { parseHost, parsePort, splitPort } from '../egress/host.ts';
import { invalid, quote } from '../primitives/errors.ts';

export interface Reference {
  /** `host[:port]`, in its one spelling. */
  registry: string;
  repository: string;
  /** `:tag` or `@digest`. */
  version: string;
  /** All three together. */
  text: string;
}

export const DIGEST = /^sha256:[\da-f]{64}$/;
const TAG = /^\w[\w.-]{0,127}$/;
const COMPONENT = /^[a-z\d]+(?:(?:[._]|__|-+)[a-z\d]+)*$/;
const LABEL = /^[a-z\d](?:[a-z\d-]*[a-z\d])?$/i;
const MAX_NAME = 255;
const MAX_REFERENCE = 512;
const HUB = 'docker.io';
const HUB_ALIASES = new Set(['index.docker.io', 'registry-1.docker.io']);
/** Not `docker:`, since `docker:27` is an image; `docker://` fails the grammar. */
const TRANSPORT =
  /^(atomic|containers-storage|dir|docker-archive|docker-daemon|oci|oci-archive|ostree|sif|tarball):/i;

export function parseReference(text: string): Reference {
  const refuse = (why: string) =>
    invalid([{ path: ['image'], message: `${quote(text)} is not a registry reference: ${why}` }]);
  if (text.length > MAX_REFERENCE) throw refuse('it is too long');
  if (TRANSPORT.test(text)) throw refuse('images come only from registries, so push it to one');

  const parts = split(text);
  const { repository, tag = 'latest', digest } = parts;
  const registry = parseRegistry(parts.registry);
  if (!registry || !repository.split('/').every((part) => COMPONENT.test(part)) || !TAG.test(tag)) {
    throw refuse('write [host[:port]/]name[:tag][@digest] with the name in lower case, such as python:3.12');
  }
  if (digest !== undefined && !DIGEST.test(digest)) throw refuse('a digest is sha256: and 64 hex digits');
  if (`${registry}/${repository}`.length > MAX_NAME) throw refuse('its name is too long');
  // A tag beside a digest has no say in what is pulled, so it must have none in what is allowed.
  return referenceOf({ registry, repository }, digest ? `@${digest}` : `:${tag}`);
}

export const pinned = (reference: Reference, digest: string) => referenceOf(reference, `@${digest}`);

/** The one spelling of a `host[:port]`, if it is one. */
export function parseRegistry(text: string): string | undefined {
  const [name, port] = splitPort(text);
  const host = name.split('.').every((label) => LABEL.test(label)) ? parseHost(name)?.text : undefined;
  if (!host) return undefined;
  if (port === undefined) return HUB_ALIASES.has(host) ? HUB : host;
  return parsePort(port) ? `${host}:${parsePort(port)}` : undefined;
}

/**
 * Gives a function that normalises a reference, or throws if it is malformed or not `allowed`. A pattern
 * is written like a reference; its `*` stays within the registry, the name or the tag that it stands in.
 */
export function createAdmission(allowed?: string[]): (reference: string) => string {
  const patterns = allowed?.map(parsePattern);
  return (text) => {
    const reference = parseReference(text);
    if (!patterns || patterns.some((matches) => matches(reference))) return reference.text;
    const message = `${quote(reference.text)} is not among the images that the operator allows, ${quote(allowed)}`;
    throw invalid([{ path: ['image'], message }], 'forbidden');
  };
}

function parsePattern(pattern: string, index: number): (reference: Reference) => boolean {
  const parts = split(pattern === '*' ? '*/*' : pattern);
  const { repository, tag, digest } = parts;
  const registry = parts.registry.includes('*')
    ? parts.registry.toLowerCase()
    : parseRegistry(parts.registry);
  const isSound = /^[\w.*:@/-]+$/.test(pattern) && /^[a-z\d_.*-]+(\/[a-z\d_.*-]+)*$/.test(repository);
  if (!registry || !isSound || tag === '' || digest === '') {
    const message = `${quote(pattern)} is not a pattern such as docker.io/library/* or example.com/app:1.*`;
    throw invalid([{ path: ['images', 'allowed', index], message }]);
  }
  const version = digest ? `@${digest}` : tag ? `:${tag}` : '*';
  return (reference) =>
    fits(reference.registry, registry) &&
    fits(reference.repository, repository) &&
    fits(reference.version, version);
}

/** Takes each piece at its first place, so that no name can make it backtrack. */
function fits(text: string, pattern: string): boolean {
  const [first = '', ...pieces] = pattern.split('*');
  const last = pieces.pop();
  if (last === undefined) return text === first;
  let at = first.length;
  for (const piece of pieces) {
    const found = text.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return text.startsWith(first) && text.slice(at).endsWith(last);
}

/** Splits as Docker does, and checks nothing. */
function split(text: string) {
  const [named, digest] = cut(text, '@');
  const [first, rest] = cut(named, '/');
  const hasRegistry = rest !== undefined && /[.:]|^(localhost|\*)$/i.test(first);
  const registry = hasRegistry ? first : HUB;
  const [name, tag] = cut(hasRegistry ? rest : named, ':');
  const isOfficial = parseRegistry(registry) === HUB && !name.includes('/') && name !== '*';
  return { registry, repository: isOfficial ? `library/${name}` : name, tag, digest };
}

function cut(text: string, separator: string): [before: string, after?: string] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

function referenceOf(name: Pick<Reference, 'registry' | 'repository'>, version: string): Reference {
  const { registry, repository } = name;
  return { registry, repository, version, text: `${registry}/${repository}${version}` };
}
