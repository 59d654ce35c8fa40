/** Starts a second Kafka broker on loopback, from the test bed's jars. This broker requires TLS. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { removeTree } from '../../../src/runtimes/shared/local/remove-tree.ts';
import { makeDir } from '../../support/scratch.ts';
import { freePort } from '../../support/servers.js';
import { createCertificate, run } from './services.ts';

const CACHE = process.env.TESTBED_CACHE ?? join(homedir(), '.cache/cofferdam-testbed');
const JAVA = ['-Xmx256m', '-XX:TieredStopAtLevel=1', '-cp', join(CACHE, 'kafka/libs/*')];
export const USER = { username: 'auditor', password: 'hunter2' };

const properties = ({ sasl, mutual, controller }) => `
  process.roles=broker,controller
  node.id=1
  log.dirs=data
  listeners=SASL://127.0.0.1:${sasl},MUTUAL://127.0.0.1:${mutual},CONTROLLER://127.0.0.1:${controller}
  advertised.listeners=SASL://localhost:${sasl},MUTUAL://127.0.0.1:${mutual}
  listener.security.protocol.map=SASL:SASL_SSL,MUTUAL:SSL,CONTROLLER:PLAINTEXT
  inter.broker.listener.name=MUTUAL
  controller.listener.names=CONTROLLER
  controller.quorum.voters=1@127.0.0.1:${controller}
  log.cleaner.enable=false
  ssl.keystore.type=PEM
  ssl.keystore.location=both.pem
  ssl.truststore.type=PEM
  ssl.truststore.location=cert.pem
  listener.name.mutual.ssl.client.auth=required
  sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
  ${login('plain', `plain.PlainLoginModule required user_${USER.username}="${USER.password}"`)}
  ${login('scram-sha-256', 'scram.ScramLoginModule required')}
  ${login('scram-sha-512', 'scram.ScramLoginModule required')}`;

const login = (mechanism, module) =>
  `listener.name.sasl.${mechanism}.sasl.jaas.config=org.apache.kafka.common.security.${module};`;

export async function startSecuredBroker() {
  const cwd = makeDir();
  const ports = { sasl: await freePort(), mutual: await freePort(), controller: await freePort() };
  writeFileSync(join(cwd, 'properties'), properties(ports));
  const { cert, key } = await createCertificate(cwd);
  const users = [256, 512].map(
    (bits) => `--add-scram=SCRAM-SHA-${bits}=[name=${USER.username},password=${USER.password}]`,
  );
  const format = ['format', '--cluster-id=AAAAAAAAAAAAAAAAAAAAAw', '--config=properties', ...users];
  await run('java', [...JAVA, 'kafka.tools.StorageTool', ...format], { cwd });

  const broker = spawn('java', [...JAVA, 'kafka.Kafka', 'properties'], { cwd, stdio: 'ignore' });
  const exited = once(broker, 'exit');
  return {
    sasl: { brokers: `localhost:${ports.sasl}`, tls: true, ca: cert, ...USER },
    mutual: { brokers: `127.0.0.1:${ports.mutual}`, tls: true, ca: cert, cert, key },
    async remove() {
      broker.kill('SIGKILL');
      await exited;
      await removeTree(cwd);
    },
  };
}
