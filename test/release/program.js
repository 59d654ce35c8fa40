// Writes a program that uses all of a release's declarations, and has the compiler check it against a build.
//
// The program passes every input that the release accepted, as literals, so that a dropped field is an error. It
// reads every output, but expects only a string of an enum, so that a reply may gain values.
import { join } from 'node:path';
import { inProject, node, THIS_PACKAGE } from './product.js';

const PRELUDE = `
declare function some<T>(): T;
declare function fromPromise<T>(value: Promise<T>): T;
declare function fromPromiseLike<T>(value: PromiseLike<T>): T;
declare function fromIterable<T>(value: Iterable<T>): T;
declare function fromAsyncIterable<T>(value: AsyncIterable<T>): T;
declare function fromAsyncGenerator<T>(value: AsyncGenerator<T>): T;
declare function fromIterableIterator<T>(value: IterableIterator<T>): T;
declare function fromArray<T>(value: T[]): T;
declare function fromReadonlyArray<T>(value: readonly T[]): T;
declare function promised<const T>(value: T): Promise<T>;
`;

export const programFor = (declarations) => new ProgramWriter().write(declarations);

/** Gives the compiler's errors, each after the part of the API that its line uses, or else the line itself. */
export function compileErrors(source, root) {
  const lines = source.split('\n');
  return inProject(root, source, async (folder) => {
    const compiler = join(THIS_PACKAGE, 'node_modules/typescript/bin/tsc');
    const failure = await node([compiler, '-p', folder, '--pretty', 'false']).then(
      () => undefined,
      (error) => error,
    );
    if (!failure) return [];
    const errors = [...failure.stdout.matchAll(/main\.ts\((\d+),\d+\): error (.*)/g)].map(
      ([, line, message]) => {
        return `${lines[line - 1].split(' // ').at(-1)}: ${message}`;
      },
    );
    if (errors.length === 0) throw new Error(`The compiler failed: ${failure.stdout}`, { cause: failure });
    return [...new Set(errors)];
  });
}

const isText = (alternative) => typeof alternative === 'string';
const isLiteral = (alternative) => isText(alternative) && /^["\d]/.test(alternative);
const isArray = ({ container }) => container?.endsWith('Array');
const line = (code, path) => `${code} // ${path}\n`;
const shortest = (samples) => samples.reduce((a, b) => (b.length < a.length ? b : a));

function widened(alternative) {
  if (!isText(alternative)) return 'object';
  if (/^["`]/.test(alternative)) return 'string';
  if (/^\d/.test(alternative)) return 'number';
  return alternative === 'void' ? 'unknown' : alternative;
}

function fieldsOf({ fields = {} }) {
  return Object.entries(fields).map(([declared, type]) => {
    const name = declared.replace(/\?$/, '');
    return { name, type, isOptional: name !== declared, key: name.startsWith('[') ? name : `["${name}"]` };
  });
}

/** Gives enough rows for each sample of each column to appear in one. */
function rowsOf(columns) {
  const length = Math.max(1, ...columns.map((samples) => samples.length));
  return Array.from({ length }, (_, index) => columns.map((samples) => samples[index] ?? shortest(samples)));
}

class ProgramWriter {
  #variables = 0;
  /** These record which way each object type travels, which tells how to use an export of the same type. */
  #inputs = new Set();
  #outputs = new Set();

  write(declarations) {
    const exports = Object.entries(declarations).map(([path, declaration]) => {
      const [module, name] = path.split(' ');
      return { ...declaration, path, module, name };
    });
    const values = exports.filter(({ value }) => value);
    const usesOfValues = values.map(({ value, path, module, name }) =>
      this.#read(`(await import('${module}')).${name}`, value, path),
    );
    const usesOfTypes = exports.filter(({ type }) => type).map((exported) => this.#useType(exported));
    // Each use has a function of its own, because the compiler gives up on the control flow of a very long one.
    const functions = [...usesOfValues, ...usesOfTypes].map((body) => `async () => {\n${body}};\n`);
    return PRELUDE + functions.join('');
  }

  #useType({ type, typeParameters, path, module, name }) {
    const typeArguments = typeParameters ? `<${Array(typeParameters).fill('unknown')}>` : '';
    const reference = `import('${module}').${name}${typeArguments}`;
    const isInput = this.#inputs.has(JSON.stringify(type[0]));
    const isOutput = this.#outputs.has(JSON.stringify(type[0])) || !isInput;
    const writes = (isInput ? this.#samples(type, path) : []).map((sample) =>
      line(`const v${this.#variables++}: ${reference} = ${sample};`, path),
    );
    return writes.join('') + (isOutput ? this.#read(`some<${reference}>()`, type, path) : '');
  }

  /** Gives statements that use every part of a value that the package hands out. */
  #read(expression, type, path) {
    const variable = `v${this.#variables++}`;
    let code = line(`const ${variable} = ${expression};`, path);
    if (type.length === 0) return code;
    code += line(`${variable} satisfies ${[...new Set(type.map(widened))].join(' | ')};`, path);
    for (const literal of type.filter(isLiteral)) code += line(`${variable} === ${literal};`, path);

    const objects = type.filter((alternative) => !isText(alternative));
    for (const object of objects) {
      this.#outputs.add(JSON.stringify(object));
      const body = this.#readObject(variable, object, path);
      if (type.length === 1) code += body;
      else code += `${line(`if (${conditionFor(variable, object, objects)}) {`, path)}${body}}\n`;
    }
    return code;
  }

  #readObject(variable, object, path) {
    const { container, of, index, calls = [], constructs = [] } = object;
    if (container) return this.#read(`from${container}(${variable})`, of, path);
    return [
      ...fieldsOf(object).map(
        ({ name, key, type }) => `() => {\n${this.#read(variable + key, type, `${path}.${name}`)}};\n`,
      ),
      index ? this.#read(`${variable}[some<string>()]`, index, `${path}.*`) : '',
      ...calls.map((signature) => this.#call(variable, signature, `${path}()`)),
      ...constructs.map((signature) => this.#call(`new ${variable}`, signature, `${path}()`)),
    ].join('');
  }

  #call(callee, { parameters, required, returns }, path) {
    const columns = parameters.map((type, index) => this.#samples(type, `${path}#${index + 1}`));
    const calls = rowsOf(columns).map((row) => line(`${callee}(${row});`, path));
    return (
      calls.join('') + this.#read(`${callee}(${columns.slice(0, required).map(shortest)})`, returns, path)
    );
  }

  /** Gives expressions that between them have every part of a value that the package takes. */
  #samples(type, path) {
    const texts = type.filter(isText);
    const objects = type.filter((alternative) => !isText(alternative));
    const samples = objects.flatMap((object) => this.#objectSamples(object, path));
    if (texts.length === 0 && samples.length > 0) return samples;
    // An optional input and its value are passed apart, so that an overload may take each.
    const defined = texts.filter((text) => text !== 'undefined');
    const groups = [defined, texts.filter((text) => text === 'undefined')].filter(
      (group) => group.length > 0,
    );
    const plain = groups.map((group) => `some<${group.join(' | ')}>()`);
    return type.length === 0 ? ['some<never>()'] : [...samples, ...plain];
  }

  #objectSamples(object, path) {
    this.#inputs.add(JSON.stringify(object));
    const { container, of, index, calls } = object;
    if (isArray(object)) return this.#samples(of, `${path}[]`).map((item) => `[${item}]`);
    if (container === 'Promise') return this.#samples(of, path).map((value) => `promised(${value})`);
    if (container) return [`some<${container}<${of.filter(isText).join(' | ') || 'never'}>>()`];
    if (calls) return this.#callbackSamples(calls[0], `${path}()`);

    const fields = fieldsOf(object);
    if (index) fields.push({ name: '*', key: 'anyKey', type: index, isOptional: true });
    const columns = fields.map(({ name, key, type }) =>
      this.#samples(type, `${path}.${name}`).map((sample) =>
        line(`${key.replace(/^\[(".*")\]$/, '$1')}: ${sample},`, `${path}.${name}`),
      ),
    );
    const rows = rowsOf(columns);
    const leanest = columns.filter((_, column) => !fields[column].isOptional).map(shortest);
    return [...new Set([...rows, leanest].map((row) => `{${line('', path)}${row.join('')}}`))];
  }

  #callbackSamples({ parameters, returns }, path) {
    const names = parameters.map(() => `v${this.#variables++}`);
    const reads = parameters.map((type, index) => this.#read(names[index], type, `${path}#${index + 1}`));
    const [first, ...others] = this.#samples(returns, path);
    const reading = `(${names}) => {${line('', path)}${reads.join('')}${line(`return ${first};`, path)}}`;
    return [reading, ...[first, ...others].map((result) => `() => (${result})`)];
  }
}

/** Gives the test by which a program tells one object type of a union from the other alternatives. */
function conditionFor(variable, object, objects) {
  if (object.calls) return `typeof ${variable} === 'function'`;
  if (isArray(object)) return `Array.isArray(${variable})`;
  const tests = [`typeof ${variable} === 'object'`, `${variable} !== null`];
  if (objects.some(isArray)) tests.push(`!Array.isArray(${variable})`);
  if (objects.filter((other) => !isArray(other)).length > 1) {
    const required = fieldsOf(object).filter(({ isOptional }) => !isOptional);
    const tag = required.find(({ type }) => type.length > 0 && type.every(isLiteral));
    if (tag) tests.push(`(${tag.type.map((value) => `${variable}${tag.key} === ${value}`).join(' || ')})`);
    else tests.push(...required.map(({ name }) => `'${name}' in ${variable}`));
  }
  return tests.join(' && ');
}
