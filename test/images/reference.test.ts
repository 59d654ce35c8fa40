import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createAdmission } from '../../src/images/reference.ts';

const admit = createAdmission();
const DIGEST = `sha256:${'a'.repeat(64)}`;

function codeOf(work: () => unknown) {
  try {
    work();
    return 'allowed';
  } catch (error) {
    return error.code;
  }
}

test.each([
  ['python', 'docker.io/library/python:latest'],
  ['python:3.12', 'docker.io/library/python:3.12'],
  ['docker:27', 'docker.io/library/docker:27'],
  ['acme/app', 'docker.io/acme/app:latest'],
  ['index.docker.io/python', 'docker.io/library/python:latest'],
  ['Example.COM/a/b_c/d--e:V1', 'example.com/a/b_c/d--e:V1'],
  ['localhost/app', 'localhost/app:latest'],
  ['registry:05000/app', 'registry:5000/app:latest'],
  ['0x7f.1:5000/app', '127.0.0.1:5000/app:latest'],
  [`python:3.12@${DIGEST}`, `docker.io/library/python@${DIGEST}`],
])('%s is %s', (given, normal) => {
  expect(admit(given)).toBe(normal);
});

test.each([
  ...['dir:/etc', 'dir:etc', 'oci:layout', 'oci:5000/x', 'docker-archive:x.tar', 'docker-daemon:x'],
  ...[
    'containers-storage:x',
    'docker://python',
    'https://example.com/x',
    '--help',
    '-v',
    '/etc',
    './x',
    '../x',
  ],
  ...[
    '',
    'a b',
    'a\n',
    'a\0',
    'Python',
    'a//b',
    'a/../b',
    'a:',
    'a:-x',
    'a@',
    'a@sha256:12',
    'user:pw@a.com/x',
  ],
  ...['a.com:0/x', 'a.com:65536/x', 'a./x', '[::1]:5000/x', 'exämple.com/x', '*/x', 'a'.repeat(256)],
])('%j is refused', (given) => {
  expect(() => admit(given)).toThrow(
    expect.objectContaining({ code: 'invalid', issues: [{ path: ['image'], message: expect.any(String) }] }),
  );
});

test('whatever is admitted is a plain reference, and stays the same when admitted again', () => {
  const piece = fc.constantFrom(
    ...'a b1 A 0 5000 localhost docker.io dir oci . .. / / : @ - _ * \n'.split(' '),
    DIGEST,
  );
  const text = fc.oneof(
    fc.array(piece, { maxLength: 8 }).map((pieces) => pieces.join('')),
    fc.string({ unit: 'binary' }),
  );
  let admitted = 0;
  const property = fc.property(text, (given) => {
    const code = codeOf(() => admit(given));
    if (code !== 'allowed') return void expect(code).toBe('invalid');
    admitted++;
    expect(admit(given)).toMatch(/^[a-z\d][a-z\d.-]*(:\d+)?(\/[a-z\d][\w.-]*)+(:\w[\w.-]*|@sha256:\w{64})$/);
    expect(admit(admit(given))).toBe(admit(given));
  });
  fc.assert(property, { seed: 4, numRuns: 10_000 });
  expect(admitted).toBeGreaterThan(300);
});

test.each([
  ['docker.io/library/*', 'python:3.12', true],
  ['docker.io/library/*', 'acme/app', false],
  ['docker.io/*', 'acme/app', true],
  ['python', `python@${DIGEST}`, true],
  ['python', 'python3', false],
  ['example.com/acme/app:1.*', 'example.com/acme/app:1.2', true],
  ['example.com/acme/app:1.*', 'example.com/acme/app:10', false],
  ['example.com/acme/app:1.*', `example.com/acme/app:1.2@${DIGEST}`, false],
  ['example.com/acme/*', 'example.com/acme/team/app', true],
  ['example.com/acme/*', 'example.com/acme-evil/app', false],
  ['example.com/*', 'example.com:5000/app', false],
  ['*.example.com/*', 'eu.example.com/app', true],
  ['*.example.com/*', 'evil.test/x.example.com/app', false],
  ['example.com/ab*ba', 'example.com/aba', false],
  [`python@${DIGEST}`, 'python', false],
  ['*', 'example.com:5000/a/b', true],
])('the pattern %s and the image %s: %s', (pattern, image, isAllowed) => {
  expect(codeOf(() => createAdmission([pattern])(image))).toBe(isAllowed ? 'allowed' : 'forbidden');
});

test('an empty list allows nothing, and a bad pattern is named', () => {
  expect(codeOf(() => createAdmission([])('python'))).toBe('forbidden');
  expect(() => createAdmission(['python', 'https://example.com/*'])).toThrow('images.allowed[1]');
});
