import fc from 'fast-check';
import { expect, test } from 'vitest';
import { specSchema } from '../../src/api/spec.ts';
import { CofferdamError } from '../../src/primitives/errors.ts';
import { parseDuration, parseSize } from '../../src/primitives/units.ts';
import { validate } from '../../src/primitives/validate.ts';

const validateSpec = (fields) => validate(specSchema, { type: 'untrusted', cmd: 'true', ...fields });

test.each([
  [{ timout: 5 }, 'timout: is not a known field; did you mean "timeout"?'],
  [{ command: 'x' }, 'did you mean "cmd"?'],
  [{ resources: { cpu: 1 } }, 'resources.cpu: is not a known field; did you mean "cpus"?'],
  [{ egress: { alow: [] } }, 'did you mean "allow"?'],
  [{ type: undefined }, 'type: is required'],
  [{ cmd: [] }, 'cmd: must not be empty'],
  [{ cmd: ['sleep', 5] }, 'cmd[1]: must be a string, not a number'],
  [{ cmd: ['a\0b'] }, 'cmd[0]: must hold no NUL'],
  [{ timeout: 'soon' }, 'timeout: must be a duration such as 500ms, 30s or 5m, not "soon"'],
  [{ timeout: 0 }, 'timeout: must be between 1ms and 24d, not 0'],
  [{ resources: { memory: 512 } }, 'resources.memory: must be between 8Mi'],
  [{ resources: { cpus: '5m' } }, 'resources.cpus: must be at least 0.01'],
  [{ resources: { cpus: '500M' } }, 'must be a number of CPUs such as 2, 0.5 or 500m, not "500M"'],
  [{ delay: '2027-01-31T09:00:00Z' }, 'delay: must be a duration from now, such as 30s or 12h, not "2027-'],
  [{ delay: new Date(0) }, 'delay: must be a duration from now'],
  [{ delay: 1_800_000_000 }, 'delay: must be between 0ms from now and 365d from now'],
  [{ priority: Number.NaN }, 'priority: must be a number, not NaN'],
  [{ isolation: 'vm' }, 'isolation: must be one of process, container, gvisor, microvm, not "vm"'],
  [{ env: { 'A=B': '' } }, 'env["A=B"]: is not a name for a variable'],
  [{ files: { '../x': '' } }, 'files["../x"]: must be a path inside the workspace'],
  [{ files: { '/etc/x': '' } }, 'must be a path inside the workspace'],
  [{ files: { a: '1', './a': '2' } }, 'files["./a"]: is the same file as "a"'],
  [{ files: { a: { base64: '!!' } } }, 'files.a.base64: is not base64'],
  [{ outputs: ['a/../../b'] }, 'outputs[0]: must be a path inside the workspace'],
  [{ id: 'a\nb' }, 'id: must hold no control characters'],
  [{ metadata: JSON.parse('{"__proto__": 1}') }, 'metadata.__proto__: is not allowed as a name'],
  [
    { metadata: { a: JSON.parse('['.repeat(5000) + ']'.repeat(5000)) } },
    'metadata.a: is nested more than 32 levels',
  ],
])('%#: a bad spec is refused with the field and the problem', (fields, message) => {
  expect(() => validateSpec(fields)).toThrow(message);
});

test('no error repeats the value of a variable', () => {
  for (const env of [{ A: 'hunter2\0' }, { A: ['hunter2'] }, 'A=hunter2', ['A=hunter2']]) {
    expect(() => validateSpec({ env })).toThrow(/^env(?!.*hunter2)/);
  }
});

test('durations and sizes are read as people write them', () => {
  expect(['500ms', '1.5s', '1h30m', '2', 0.25, '1d'].map(parseDuration)).toEqual([
    500, 1500, 5_400_000, 2000, 250, 86_400_000,
  ]);
  expect(['1Ki', '1.5 MiB', '2GB', '512m', 7].map(parseSize)).toEqual([1024, 1_572_864, 2e9, 512e6, 7]);
  expect(['', '-1s', '1x', 's', '1e3'].flatMap((text) => [parseDuration(text), parseSize(text)])).toEqual(
    Array(10).fill(Number.NaN),
  );
});

test('CPUs are read as Kubernetes reads them', () => {
  const read = (cpus) => validateSpec({ resources: { cpus } }).resources.cpus;
  expect(['500m', '1500m', '10m', '0.5', '.5', '2', 2].map(read)).toEqual([0.5, 1.5, 0.01, 0.5, 0.5, 2, 2]);
});

test('any JSON in any field is accepted or refused by name, and never crashes', () => {
  const field = fc.constantFrom(...Object.keys(specSchema.shape));
  const expectAcceptedOrRefused = (name, value) => {
    try {
      expect(validateSpec({ [name]: value })).toHaveProperty('type');
    } catch (error) {
      expect(error).toBeInstanceOf(CofferdamError);
      expect(error.issues[0].path[0]).toBe(name);
    }
  };
  fc.assert(fc.property(field, fc.jsonValue({ maxDepth: 3 }), expectAcceptedOrRefused), {
    seed: 3,
    numRuns: 2000,
  });
});
