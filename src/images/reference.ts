/**
 * Parses image names, which are untrusted input. This file does no I/O, and is cheap enough to load whenever a
 * task is submitted.
 */
import { parseHost, parsePort, splitPort } from '../egress/host.ts';
import { invalid, quote } from '../primitives/errors.ts';

export interface ImageReference {
  /** The normalised `host[:port]`. */
  registry: string;
  repository: string;
  /** `:tag` or `@digest`. */
  version: string;
  /** The whole normalised reference. */
  text: string;
}

export const DIGEST = /^sha256:[\da-f]{64}$/;
const TAG = /^\w[\w.-]{0,127}$/;
const COMPONENT = /^[a-z\d]+(?:(?:[._]|__|-+)[a-z\d]+)*$/;
const LABEL = /^[a-z\d](?:[a-z\d-]*[a-z\d])?$/i;
const MAX_NAME_LENGTH = 255;
const MAX_REFERENCE_LENGTH = 512;
const DOCKER_HUB = 'docker.io';
const DOCKER_HUB_ALIASES = new Set(['index.docker.io', 'registry-1.docker.io']);
/**
 * Matches the prefixes that would make skopeo, the tool that downloads images, read from something other than a
 * registry. `docker:` is not listed, since `docker:27` is an image and `docker://` fails the grammar anyway.
 */
const TRANSPORT =
  /^(atomic|containers-storage|dir|docker-archive|docker-daemon|oci|oci-archive|ostree|sif|tarball):/i;

export function parseReference(text: string): ImageReference {
  const refuse = (why: string) =>
    invalid([{ path: ['image'], message: `${quote(text)} is not a registry reference: ${why}` }]);
  if (text.length > MAX_REFERENCE_LENGTH) throw refuse('it is too long');
  if (TRANSPORT.test(text)) throw refuse('images come only from registries, so push it to one');

  const parts = split(text);
  const { repository, tag = 'latest', digest } = parts;
  const registry = parseRegistry(parts.registry);
  if (!registry || !repository.split('/').every((part) => COMPONENT.test(part)) || !TAG.test(tag)) {
    throw refuse('write [host[:port]/]name[:tag][@digest] with the name in lower case, such as python:3.12');
  }
  if (digest !== undefined && !DIGEST.test(digest)) throw refuse('a digest is sha256: and 64 hex digits');
  if (`${registry}/${repository}`.length > MAX_NAME_LENGTH) throw refuse('its name is too long');
  // Drop a tag that comes with a digest. It does not affect what is pulled, so it must not affect what is allowed.
  return referenceOf({ registry, repository }, digest ? `@${digest}` : `:${tag}`);
}

/** Returns the reference to the same repository at this digest. */
export const pinned = (reference: ImageReference, digest: string) => referenceOf(reference, `@${digest}`);

/** Returns the normalised form of a `host[:port]`, or undefined if the text is not valid. */
export function parseRegistry(text: string): string | undefined {
  const [name, port] = splitPort(text);
  const host = name.split('.').every((label) => LABEL.test(label)) ? parseHost(name)?.text : undefined;
  if (!host) return undefined;
  if (port === undefined) return DOCKER_HUB_ALIASES.has(host) ? DOCKER_HUB : host;
  return parsePort(port) ? `${host}:${parsePort(port)}` : undefined;
}

/**
 * Returns a function that normalises a reference, or throws if it is malformed or not `allowed`. A pattern is
 * written like a reference. A `*` matches only within its own part: the registry, the name or the tag.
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

function parsePattern(pattern: string, index: number): (reference: ImageReference) => boolean {
  const parts = split(pattern === '*' ? '*/*' : pattern);
  const { repository, tag, digest } = parts;
  const registry = parts.registry.includes('*')
    ? parts.registry.toLowerCase()
    : parseRegistry(parts.registry);
  const isWellFormed = /^[\w.*:@/-]+$/.test(pattern) && /^[a-z\d_.*-]+(\/[a-z\d_.*-]+)*$/.test(repository);
  if (!registry || !isWellFormed || tag === '' || digest === '') {
    const message = `${quote(pattern)} is not a pattern such as docker.io/library/* or example.com/app:1.*`;
    throw invalid([{ path: ['images', 'allowed', index], message }]);
  }
  const tagPattern = tag ? `:${tag}` : '*';
  const version = digest ? `@${digest}` : tagPattern;
  return (reference) =>
    matchesWildcards(reference.registry, registry) &&
    matchesWildcards(reference.repository, repository) &&
    matchesWildcards(reference.version, version);
}

/**
 * Matches a pattern with `*` wildcards. Each literal piece is taken at its first occurrence, so that no name can
 * cause slow backtracking.
 */
function matchesWildcards(text: string, pattern: string): boolean {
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

/** Splits a reference into its parts as Docker does, without checking them. */
function split(text: string) {
  const [named, digest] = splitOnce(text, '@');
  const [first, rest] = splitOnce(named, '/');
  const hasRegistry = rest !== undefined && /[.:]|^(localhost|\*)$/i.test(first);
  const registry = hasRegistry ? first : DOCKER_HUB;
  const [name, tag] = splitOnce(hasRegistry ? rest : named, ':');
  const isOfficial = parseRegistry(registry) === DOCKER_HUB && !name.includes('/') && name !== '*';
  return { registry, repository: isOfficial ? `library/${name}` : name, tag, digest };
}

function splitOnce(text: string, separator: string): [before: string, after?: string] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

function referenceOf(name: Pick<ImageReference, 'registry' | 'repository'>, version: string): ImageReference {
  const { registry, repository } = name;
  return { registry, repository, version, text: `${registry}/${repository}${version}` };
}
