// Lists what a surface has lost since a release. A surface that has only grown has lost nothing.

export function lostNames(released, today) {
  return Object.entries(released).flatMap(([name, uses]) => {
    if (!today[name]) return [`${name} is gone`];
    return uses.filter((use) => !today[name].includes(use)).map((use) => `${name} has lost ${use}`);
  });
}

export function narrowedSchemas(released, today) {
  return Object.entries(released).flatMap(([name, sides]) => {
    if (!today[name]) return [`${name} is gone`];
    return Object.entries(sides).flatMap(([side, schema]) =>
      compare(schema, today[name][side] ?? {}, `${name}: ${side}`, side === 'request'),
    );
  });
}

/** Splits a schema into alternatives that each have one type. */
function alternativesOf({ anyOf, oneOf, ...schema }) {
  const members = anyOf ?? oneOf;
  if (members) return members.flatMap((member) => alternativesOf({ ...schema, ...member }));
  return [schema.type].flat().map((type) => ({ ...schema, type }));
}

/** Says whether each value of the type `inner` is also one of `outer`. No type means any value. */
const includes = (outer, inner) => !outer || outer === inner || (outer === 'number' && inner === 'integer');

function compare(released, today, path, isRequest) {
  const before = alternativesOf(released);
  const after = alternativesOf(today);
  const lost = before.flatMap((old) => {
    const matches = after.filter(
      ({ type }) => includes(type, old.type) || (!isRequest && includes(old.type, type)),
    );
    // A reply that is no longer ever null breaks no reader.
    if (matches.length === 0 && !isRequest && old.type === 'null') return [];
    if (matches.length === 0) return [`${path} can no longer be ${old.type ?? 'anything'}`];
    const outcomes = matches.map((match) => compareAlternative(old, match, path, isRequest));
    return outcomes.sort((a, b) => a.length - b.length)[0];
  });
  const unexpected = after.filter(
    ({ type }) => !isRequest && !before.some((old) => includes(old.type, type)),
  );
  return [...lost, ...unexpected.map(({ type }) => `${path} can now be ${type ?? 'anything'}`)];
}

const LOWER_BOUNDS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems', 'minProperties'];
const UPPER_BOUNDS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems', 'maxProperties'];
/** Nothing here can tell whether a change to one of these widens it, so each change is reported. */
const OPAQUE_RULES = ['pattern', 'format', 'multipleOf', 'uniqueItems', 'allOf', 'not', 'prefixItems'];

const valuesOf = (schema) => ('const' in schema ? [schema.const] : schema.enum);
const differ = (a, b) => JSON.stringify(a) !== JSON.stringify(b);

function compareAlternative(old, now, path, isRequest) {
  const problems = [];
  if (valuesOf(now)) {
    const lost = valuesOf(old)?.filter((value) => !valuesOf(now).includes(value));
    problems.push(...(lost ?? []).map((value) => `${path} has lost the value ${value}`));
    if (!lost && isRequest) problems.push(`${path} now takes only some values`);
  }
  const changedRules = isRequest
    ? [
        ...LOWER_BOUNDS.filter((rule) => now[rule] > (old[rule] ?? -Infinity)),
        ...UPPER_BOUNDS.filter((rule) => now[rule] < (old[rule] ?? Infinity)),
        ...OPAQUE_RULES.filter((rule) => rule in now && differ(old[rule], now[rule])),
        ...['default'].filter((rule) => rule in old && differ(old[rule], now[rule])),
      ]
    : ['format'].filter((rule) => rule in old && differ(old[rule], now[rule]));
  problems.push(...changedRules.map((rule) => `${path} has another ${rule}`));

  if (old.type === 'array')
    problems.push(...compare(old.items ?? {}, now.items ?? {}, `${path}[]`, isRequest));
  if (old.type === 'object') problems.push(...compareFields(old, now, path, isRequest));
  return problems;
}

function compareFields(old, now, path, isRequest) {
  const problems = Object.entries(old.properties ?? {}).flatMap(([name, schema]) =>
    now.properties?.[name]
      ? compare(schema, now.properties[name], `${path}.${name}`, isRequest)
      : [`${path}.${name} is gone`],
  );
  const requiredOnlyBy = (one, other) =>
    (one.required ?? []).filter((name) => !other.required?.includes(name));
  problems.push(
    ...(isRequest
      ? requiredOnlyBy(now, old).map((name) => `${path}.${name} is now required`)
      : requiredOnlyBy(old, now).map((name) => `${path}.${name} may now be missing`)),
  );

  const isMap = typeof old.additionalProperties === 'object';
  if (isMap && now.additionalProperties === false) problems.push(`${path} is no longer a map`);
  else if (isMap)
    problems.push(
      ...compare(old.additionalProperties, now.additionalProperties ?? {}, `${path}.*`, isRequest),
    );
  if (isRequest && now.propertyNames)
    problems.push(
      ...compare(old.propertyNames ?? { type: 'string' }, now.propertyNames, `${path} (keys)`, true),
    );
  return problems;
}
