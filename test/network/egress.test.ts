import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { cliUser } from '../support/cli.ts';
import { ADDRESSES, startNetwork } from './network.ts';

let network: Awaited<ReturnType<typeof startNetwork>>;
beforeAll(async () => {
  network = await startNetwork();
  return network.stop;
});
beforeEach(() => void network.seen.splice(0));

/** Runs a script with the real CLI, inside the test network. */
async function run(flags, script, env = {}) {
  const { cli, cwd, json } = cliUser(env);
  writeFileSync(join(cwd, 'ca.pem'), network.certificate);
  const args = [
    'run',
    '--json',
    '--file',
    join(cwd, 'ca.pem'),
    ...flags.split(' ').filter(Boolean),
    'sh',
    '-c',
    script,
  ];
  const { stdout, stderr } = await cli(args, { wrap: network.enter });
  if (!stdout) return { refusal: stderr };
  const connections = async () => (await json('audit', 'ls', '--action', 'connect', '--limit', '1000')).items;
  return { ...JSON.parse(stdout), connections };
}

const reached = (name) => network.seen.filter((line) => line.startsWith(`${ADDRESSES[name]} `));

/** Each of these commands prints one line that shows that it reached the host $H. */
const CLIENTS = {
  'curl -sSf http://$H/': 'hello',
  'curl -sSf --cacert ca.pem https://$H/': 'hello',
  'curl -sSf --proxy socks5h://127.0.0.1:13128 http://$H/': 'hello',
  'SSL_CERT_FILE=ca.pem python3 -c "import os, sys, urllib.request as u; os.write(1, u.urlopen(sys.argv[1]).read())" https://$H/':
    'hello',
  'GIT_SSL_CAINFO=$PWD/ca.pem git clone -q https://$H/repo.git $H && cat $H/README': 'cloned',
};

describe.each(['container', 'gvisor'])('under %s isolation', (isolation) => {
  test('curl, Python and git reach an allowed server, and not a denied one', async () => {
    const script = `for H in allowed.test denied.test; do ${Object.keys(CLIENTS).join(' || echo no; ')} || echo no; done`;
    const task = await run(`--isolation ${isolation} --allow allowed.test`, script);
    expect(task.stdout.trim().split('\n')).toEqual([...Object.values(CLIENTS), ...Array(5).fill('no')]);
    expect(task.stderr).toContain(
      "denied.test:443 is not on this task's allow-list (egress rule allow-list)",
    );
    expect(reached('allowed.test').length).toBeGreaterThanOrEqual(5);
    expect(reached('denied.test')).toEqual([]);

    const events = await task.connections();
    expect(events[0]).toMatchObject({
      status: 'success',
      details: { host: 'allowed.test', port: 80, rule: 'allow:allowed.test' },
    });
    expect(events.filter(({ status }) => status === 'refused').map(({ details }) => details.host)).toEqual(
      Array(5).fill('denied.test'),
    );
    expect(task.result.usage.networkBytesIn).toBe(
      events.reduce((sum, { details }) => sum + details.bytesIn, 0),
    );
  });

  test('a program that ignores the proxy has no network', async () => {
    const direct = `busybox nc -w 1 ${ADDRESSES['allowed.test']} 80 || echo no; getent hosts leak.test || echo no`;
    expect(
      (await run(`--isolation ${isolation}`, `${direct}; tail -n +3 /proc/net/dev | cut -d: -f1 | xargs`))
        .stdout,
    ).toBe('no\nno\nlo\n');
    expect(network.seen).toEqual([]);
  });

  test('large bodies pass whole, both ways at once', async () => {
    const script =
      'head -c 8000000 /dev/urandom >a; curl -sSf --cacert ca.pem -T a https://allowed.test/echo | cmp - a && echo same';
    const task = await run(`--isolation ${isolation}`, script);
    expect(task.stdout).toBe('same\n');
    expect(task.result.usage.networkBytesOut).toBeGreaterThan(8_000_000);
  });

  test('trusted work has the network of the host, unless it names a policy', async () => {
    const fetch = 'curl -s http://private.test/';
    expect((await run(`--type trusted --isolation ${isolation}`, fetch)).stdout).toBe('hello\n');
    expect((await run(`--type trusted --isolation ${isolation} --egress public`, fetch)).stdout).toContain(
      'not public',
    );
  });
});

test('pip and npm work unchanged', async () => {
  const pip = 'python3 -m pip download -q --no-index http://allowed.test/tiny-1-py3-none-any.whl && ls *.whl';
  const npm = 'npm view tiny version --registry http://allowed.test --no-update-notifier';
  expect((await run('--allow allowed.test', `${pip}; ${npm}`)).stdout).toBe(
    'tiny-1-py3-none-any.whl\n1.2.3\n',
  );
});

test("a request in the sandbox's first instruction works", async () => {
  const { cli } = cliUser();
  for (let round = 0; round < 3; round++) {
    const { stdout } = await cli(['run', 'busybox', 'wget', '-qO-', 'http://allowed.test/'], {
      wrap: network.enter,
    });
    expect(stdout).toBe('hello\n');
  }
});

test('public, the default, reaches public addresses, and neither private ones nor the host itself', async () => {
  const task = await run(
    '',
    'for h in allowed.test six.test private.test self.test; do curl -s http://$h/; done',
  );
  expect(task.stdout).toMatch(
    /^hello\nhello\n.*private.test:80 .* not public.*\n.*self.test:80 .* not public.*\n$/,
  );
  expect(reached('private.test')).toEqual([]);
  expect(JSON.stringify(await task.connections())).not.toContain(ADDRESSES['private.test']);
});

test('none reaches nothing, a redirect leads past no rule, and a refused name is never looked up', async () => {
  expect((await run('--egress none', 'curl -s http://allowed.test/')).stdout).toContain('egress rule none');
  expect(network.seen).toEqual([]);
  const script =
    'for u in allowed.test/redirect secret.leak.test unknown.allowed.test; do curl -sL http://$u; done';
  const task = await run('--allow allowed.test --allow *.allowed.test', script);
  expect(task.stdout).toMatch(
    /denied.test:80 is not on.*\n.*secret.leak.test:80 is not on.*\n.*could not resolve/,
  );
  expect(network.seen.join()).toMatch(/^(?!.*leak).*dns unknown.allowed/);
  expect(reached('denied.test')).toEqual([]);
});

test('a flood of refusals is summed up', async () => {
  const events = await (
    await run('--egress none', 'curl -s "http://denied.test/[1-600]" >/dev/null')
  ).connections();
  expect(events.length).toBeLessThan(110);
  expect(events.reduce((sum, { details }) => sum + details.count, 0)).toBe(600);
});

describe('the operator', () => {
  test('can open an internal address and deny a public one, which a task cannot undo', async () => {
    const env = { COFFERDAM_EGRESS_INTERNAL: 'private.test:80', COFFERDAM_EGRESS_DENY: '203.0.113.16/28' };
    const task = await run(
      '--allow private.test --allow denied.test',
      'curl -s http://private.test/ http://denied.test/',
      env,
    );
    expect(task.stdout).toMatch(/^hello\n.*denied by the operator/);
    expect((await run('--allow 10.9.0.2', 'true')).refusal).toMatch(/--allow: "10.9.0.2" is not public/);
  });

  test('sets the default and the widest policy', async () => {
    const env = { COFFERDAM_EGRESS_DEFAULT: 'none', COFFERDAM_EGRESS_WIDEST: 'allowed.test, *.example.test' };
    expect((await run('', 'true', env)).spec.egress).toBe('none');
    expect((await run('--allow allowed.test:80', 'curl -s http://allowed.test/', env)).stdout).toBe(
      'hello\n',
    );
    expect((await run('--egress public', 'true', env)).refusal).toMatch(/wider than the operator permits/);
    expect((await run('', 'true', { COFFERDAM_EGRESS_DENY: 'not_ok!' })).refusal).toMatch(
      /Bad setting.*COFFERDAM_EGRESS_DENY/,
    );
  });

  test('can fix the source address, and go through a corporate proxy', async () => {
    const env = {
      COFFERDAM_EGRESS_SOURCE_ADDRESS: '203.0.113.2',
      COFFERDAM_EGRESS_UPSTREAM: 'http://denied.test:3128',
    };
    expect((await run('', 'curl -s --cacert ca.pem https://allowed.test/', env)).stdout).toBe('hello\n');
    expect(network.seen.slice(0, 2)).toEqual(['203.0.113.20 from 203.0.113.2', 'tunnel to 203.0.113.10:443']);
  });
});
