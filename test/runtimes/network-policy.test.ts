import { expect, test } from 'vitest';
import { namesOf } from '../../src/runtimes/kubernetes/names.ts';
import { allowsTrafficFor } from '../../src/runtimes/kubernetes/network-policy.ts';

const { labels } = namesOf({ installation: '0123456789ab', secret: Buffer.alloc(32) }, '1-1', 'task', true);
const where = (key, operator, values = undefined) => ({ matchExpressions: [{ key, operator, values }] });

test.each([
  [{}, true],
  [{ matchLabels: { security: 'high' } }, true],
  [{ matchLabels: { security: 'high', app: 'web' } }, false],
  [where('security', 'In', ['low', 'high']), true],
  [where('app', 'In', ['web']), false],
  [where('security', 'NotIn', ['high']), false],
  [where('app', 'NotIn', ['web']), true],
  [where('security', 'Exists'), true],
  [where('security', 'DoesNotExist'), false],
  [where('constructor', 'DoesNotExist'), true],
])('a policy for %j widens the policy of a sandbox: %s', (podSelector, expected) => {
  expect(allowsTrafficFor({ spec: { podSelector, policyTypes: ['Ingress'], ingress: [{}] } }, labels)).toBe(
    expected,
  );
});

test('a policy that allows no traffic widens nothing', () => {
  expect(
    allowsTrafficFor({ spec: { podSelector: {}, policyTypes: ['Ingress'], egress: [{}] } }, labels),
  ).toBe(false);
});
