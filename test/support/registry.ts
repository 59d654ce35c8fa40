/** A real registry on loopback, and images to put in it. */
import { execFileSync, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { gzipSync } from 'node:zlib';
import { ARCHITECTURE } from '../../src/images/image-config.ts';
import { removeTree } from '../../src/runtimes/shared/local/remove-tree.ts';
import { makeDir } from './scratch.ts';

export const LOGIN = { username: 'tester', password: 'correct-horse-battery' };
/** The registry takes only bcrypt, which Node lacks. */
const HTPASSWD = 'tester:$2b$04$kgVR8TF4scYLs11LSMS.SOo3IU1gOCxBUO4nm.PCEeeYT.4Ak.Erm\n';

const TAR_TYPE_FLAGS = { file: '0', hardlink: '1', symlink: '2', device: '3', directory: '5', fifo: '6' };
const MEDIA_TYPES = {
  oci: {
    index: 'application/vnd.oci.image.index.v1+json',
    manifest: 'application/vnd.oci.image.manifest.v1+json',
    config: 'application/vnd.oci.image.config.v1+json',
    layer: 'application/vnd.oci.image.layer.v1.tar+gzip',
  },
  docker: {
    index: 'application/vnd.docker.distribution.manifest.list.v2+json',
    manifest: 'application/vnd.docker.distribution.manifest.v2+json',
    config: 'application/vnd.docker.container.image.v1+json',
    layer: 'application/vnd.docker.image.rootfs.diff.tar.gzip',
  },
};

/** One entry of a layer, owned by root. Its path is written unchanged, even if it is malicious. */
export interface Entry {
  path: string;
  type?: keyof typeof TAR_TYPE_FLAGS;
  mode?: number;
  content?: string | Buffer;
  target?: string;
}

export interface ImageSpec {
  entrypoint?: string[];
  cmd?: string[];
  env?: Record<string, string>;
  workingDir?: string;
  /** These layers go on top of a busybox layer, unless `busybox` is false. A buffer is a finished tar archive. */
  layers?: (Entry[] | Buffer)[];
  busybox?: boolean;
  format?: keyof typeof MEDIA_TYPES;
  /** Puts the manifest in a list, as a multi-platform image has it. */
  listed?: boolean;
  architecture?: string;
  /** These fields override those of the image's `config`. */
  rawConfig?: object;
}

export type Registry = Awaited<ReturnType<typeof startRegistry>>;

/** Starts a registry, which the caller must `stop`. */
export async function startRegistry({ auth = false } = {}) {
  const directory = makeDir();
  const settings = {
    version: '0.1',
    log: { accesslog: { disabled: true } },
    storage: { filesystem: { rootdirectory: directory } },
    http: { addr: '127.0.0.1:0', secret: 'test', relativeurls: true },
    auth: auth ? { htpasswd: { realm: 'test', path: join(directory, 'htpasswd') } } : undefined,
  };
  writeFileSync(join(directory, 'htpasswd'), HTPASSWD);
  writeFileSync(join(directory, 'config.yml'), JSON.stringify(settings));
  const server = spawn('docker-registry', ['serve', join(directory, 'config.yml')], {
    env: { PATH: process.env.PATH },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const exited = once(server, 'exit');
  const address = await new Promise<string>((resolve, reject) => {
    createInterface(server.stderr).on('line', (line) => {
      const found = /listening on (127\.0\.0\.1:\d+)/.exec(line)?.[1];
      if (found) resolve(found);
    });
    exited.then(() => reject(new Error('docker-registry did not start')), reject);
  });

  async function call(method: string, path: string, body?: Buffer, type = 'application/octet-stream') {
    const headers = { 'content-type': type, authorization: `Basic ${basicAuth(LOGIN.password)}` };
    const response = await fetch(new URL(path, `http://${address}`), { method, headers, body });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path} gave ${response.status}: ${text}`);
    return response;
  }

  /** `name` is `repository:tag`. */
  async function push(name: string, spec: ImageSpec = {}) {
    const [repository, tag = 'latest'] = name.split(':');
    const { entrypoint, cmd, env = {}, layers = [], architecture = ARCHITECTURE } = spec;
    const media = MEDIA_TYPES[spec.format ?? 'oci'];
    const putBlob = async (mediaType: string, bytes: Buffer) => {
      const { headers } = await call('POST', `/v2/${repository}/blobs/uploads/`);
      await call('PUT', `${headers.get('location')}&digest=${digestOf(bytes)}`, bytes);
      return { mediaType, digest: digestOf(bytes), size: bytes.length };
    };
    const putManifest = async (mediaType: string, fields: object) => {
      const bytes = Buffer.from(JSON.stringify({ schemaVersion: 2, mediaType, ...fields }));
      await call('PUT', `/v2/${repository}/manifests/${tag}`, bytes, mediaType);
      return { mediaType, digest: digestOf(bytes), size: bytes.length };
    };

    const tars = [...(spec.busybox === false ? [] : [busybox()]), ...layers].map((layer) =>
      Buffer.isBuffer(layer) ? layer : tar(layer),
    );
    const platform = { os: 'linux', architecture };
    const variables = Object.entries(env).map(([key, value]) => `${key}=${value}`);
    const config = {
      ...platform,
      config: {
        Entrypoint: entrypoint,
        Cmd: cmd,
        Env: variables,
        WorkingDir: spec.workingDir,
        ...spec.rawConfig,
      },
      rootfs: { type: 'layers', diff_ids: tars.map(digestOf) },
    };
    const manifest = await putManifest(media.manifest, {
      config: await putBlob(media.config, Buffer.from(JSON.stringify(config))),
      layers: await Promise.all(tars.map((bytes) => putBlob(media.layer, gzipSync(bytes, { level: 1 })))),
    });
    const { digest } = spec.listed
      ? await putManifest(media.index, { manifests: [{ ...manifest, platform }] })
      : manifest;
    return {
      reference: `${address}/${repository}:${tag}`,
      pinned: `${address}/${repository}@${digest}`,
      digest,
    };
  }

  return {
    /** `127.0.0.1:PORT`, as the egress policy and the list of insecure registries take it. */
    address,
    push,
    /** The text of an auth file for this registry. */
    authJson: (password = LOGIN.password) =>
      JSON.stringify({ auths: { [address]: { auth: basicAuth(password) } } }),
    async stop() {
      server.kill('SIGKILL');
      await exited;
      await removeTree(directory);
    },
  };
}

const basicAuth = (password: string) => Buffer.from(`${LOGIN.username}:${password}`).toString('base64');
const digestOf = (bytes: Buffer) => `sha256:${createHash('sha256').update(bytes).digest('hex')}`;

function busybox(): Entry[] {
  const applets = execFileSync('/bin/busybox', ['--list'], { encoding: 'utf8' }).trim().split('\n');
  return [
    { path: 'bin', type: 'directory' },
    { path: 'bin/busybox', mode: 0o755, content: readFileSync('/bin/busybox') },
    ...applets
      .filter((applet) => applet !== 'busybox')
      .map((applet): Entry => ({ path: `bin/${applet}`, type: 'symlink', target: 'busybox' })),
    { path: 'etc', type: 'directory' },
    { path: 'etc/passwd', content: 'root:x:0:0::/root:/bin/sh\nnobody:x:65534:65534::/:/bin/false\n' },
    { path: 'tmp', type: 'directory', mode: 0o1777 },
  ];
}

/** Writes a tar archive directly, because no tar program will make a malicious archive. */
function tar(entries: Entry[]): Buffer {
  const blocks = entries.flatMap(({ path, type = 'file', mode, content = '', target = '' }) => {
    if (path.length > 100 || target.length > 100) throw new Error(`${path} does not fit a tar header`);
    const body = Buffer.from(content);
    const header = Buffer.alloc(512);
    const writeOctal = (value: number, at: number, width: number) =>
      header.write(value.toString(8).padStart(width - 1, '0'), at);
    header.write(path, 0);
    writeOctal(mode ?? (type === 'directory' ? 0o755 : 0o644), 100, 8);
    writeOctal(body.length, 124, 12);
    header.write(`        ${TAR_TYPE_FLAGS[type]}${target}`, 148);
    header.write('ustar\x0000', 257);
    if (type === 'device') header.write('0000001\x000000003', 329);
    const checksum = header.reduce((sum, byte) => sum + byte, 0);
    writeOctal(checksum, 148, 8);
    return [header, body, Buffer.alloc(-body.length & 511)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}
