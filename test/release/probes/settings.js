// node settings.js LIBRARY FOLDER NAME...: prints which of some sample values each setting accepts.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

const [library, folder, ...names] = process.argv.slice(2);
const { createControlPlane } = await import(library);

const SAMPLES = [
  ...[0, 0.5, 1, 100, 10_000, 1e9, '300', true, 'false'],
  ...['10ms', '1s', '1h', '24d', '3650d', '1Ki', '256Mi', '1024Gi'],
  ...['a-word-of-some-length', 'word', 'a,b', ['a'], 'localhost:1', { allow: ['localhost'] }],
  ...['http', 'https', 'postgres', 'postgresql', 'redis', 'rediss'].map((scheme) => `${scheme}://localhost`),
  ...['trace', 'debug', 'INFO', 'warn', 'error', 'fatal', 'silent', 'api', 'worker', 'all', 'local'],
  ...[
    'kubernetes',
    'container',
    'gvisor',
    'microvm',
    'public',
    'none',
    'plain',
    'SCRAM-SHA-256',
    'SCRAM-SHA-512',
  ],
];
/** These settings are accepted only beside others. */
const COMPANIONS = { kafka: { tls: true, cert: 'a', key: 'a', username: 'a', password: 'a' } };

function settingsWith(name, value) {
  const [group, key] = name.split('.');
  return { [group]: key ? { ...COMPANIONS[group], [key]: value } : value };
}

/** A second, bad setting keeps the plane from starting. The first is accepted if it adds nothing to the error. */
async function accepts(name, settings) {
  const bad = name === 'port' ? { role: 'none' } : { port: 'none' };
  const errorOf = (options) => createControlPlane(options).catch(({ message }) => message);
  const withSettings = await errorOf({ ...settings, ...bad });
  delete process.env.COFFERDAM_CONFIG;
  return withSettings === (await errorOf(bad));
}

if (await accepts('unknown', { unknown: 1 })) throw new Error('The error does not name each bad setting.');

const found = {};
for (const name of names) {
  const accepted = [];
  for (const sample of SAMPLES) if (await accepts(name, settingsWith(name, sample))) accepted.push(sample);
  if (accepted.length === 0) continue;
  found[`option ${name}`] = accepted.map((sample) => JSON.stringify(sample).replaceAll('"', "'"));

  process.env.COFFERDAM_CONFIG = join(folder, 'settings.yaml');
  writeFileSync(process.env.COFFERDAM_CONFIG, JSON.stringify(settingsWith(name, accepted[0])));
  if (await accepts(name, {})) found[`option ${name}`].push('the config file');
}
console.log(JSON.stringify(found));
