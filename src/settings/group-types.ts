/** The groups within `Settings`. */
import type { ByteSize, Duration, Egress } from '../api/spec.ts';

/** The settings of a ledger in Postgres. */
export type DatabaseSettings = {
  /** A URL such as `postgres://user:password@host/database`. By default SQLite is used. */
  url?: string | undefined;
  /** The schema that holds the tables. It is created if it is missing. The default is `cofferdam`. */
  schema?: string | undefined;
  /** The size of each replica's connection pool. A replica opens two more besides. The default is 10. */
  connections?: number | undefined;
  /** How long a read or a transaction may take. The default is `10s`. */
  timeout?: Duration | undefined;
};

/** The settings of the connection to Redis. */
export type RedisSettings = {
  /** A URL such as `redis://:password@host:6379`. By default Redis is not used. */
  url?: string | undefined;
  /** The path of a PEM certificate to trust for `rediss://`. By default Node's authorities are trusted. */
  ca?: string | undefined;
  /** How long a call to Redis may take. The default is `2s`. */
  timeout?: Duration | undefined;
};

/** The settings for taking task specs from a Redis list. */
export type IntakeSettings = {
  /** The name of the list. `redis.url` must be set too. By default no list is read. */
  list?: string | undefined;
  /** The tenant that the tasks belong to. The default is `default`. */
  tenant?: string | undefined;
  /**
   * The types that the tasks may have. A `trusted` task runs commands as the server's OS user. The default is
   * `trusted` and `untrusted`.
   */
  types?: string[] | undefined;
};

/** The settings of this process's worker. */
export type WorkerSettings = {
  /** The queues that the worker takes tasks from. The default is all queues. */
  queues?: string[] | undefined;
  /** The features that the worker offers to tasks, such as `gpu`. By default there are none. */
  capabilities?: string[] | undefined;
  /** How many tasks of a registered type run at once, unless it sets `slots`. The default is twice the cores. */
  handlerSlots?: number | undefined;
  /** How many tasks of all types may run at once. The default is 1000. */
  slots?: number | undefined;
  /** How much memory the running tasks may reserve together. The default is the machine's memory. */
  memory?: ByteSize | undefined;
  /** How many CPUs the running tasks may reserve together. By default there is no limit. */
  cpus?: string | number | undefined;
  /** The share of each task type's slots that one tenant may take, up to 1. The default is 1. */
  tenantShare?: number | undefined;
};

/** The settings that all circuit breakers share. */
export type BreakerSettings = {
  /** How many failures in a row open a breaker. The default is 5. */
  threshold?: number | undefined;
  /** The share of failures within `window` that opens a breaker. The default is 0.5. */
  failureRate?: number | undefined;
  /** How many calls `window` must hold before `failureRate` applies. The default is 10. */
  minCalls?: number | undefined;
  /** The period over which the failure rate is measured. The default is `5m`. */
  window?: Duration | undefined;
  /** How long a breaker stays open. The default is `30s`. */
  timeout?: Duration | undefined;
  /** How many probes (trial calls) a breaker admits at once after `timeout`. The default is 1. */
  probes?: number | undefined;
  /** How many successful probes close a breaker. The default is 2. */
  successes?: number | undefined;
};

/** The thresholds at which a worker has a problem. */
export type HealthSettings = {
  /** The time between checks of the dependencies. The default is `5s`. */
  interval?: Duration | undefined;
  /** A worker whose score is below this is unhealthy. The default is 0.5. */
  minScore?: number | undefined;
  /** This many failed attempts in a row are a problem. The default is 5. */
  failuresInARow?: number | undefined;
  /** A higher share of failures among recent attempts is a problem. The default is 0.3. */
  failureRate?: number | undefined;
  /** A longer time with no heartbeat from the worker is a problem. The default is `2m`. */
  lateHeartbeat?: Duration | undefined;
  /** A higher share of the machine's memory in use is a problem. The default is 0.85. */
  memory?: number | undefined;
  /** A higher share of one core in use by the worker's process is a problem. The default is 0.9. */
  cpu?: number | undefined;
  /** A longer mean duration of tasks is a problem. The default is `5m`. */
  slowTasks?: Duration | undefined;
  /** A queue with more tasks than this emits `queue.backlog`. The default is 1000. */
  backlog?: number | undefined;
};

/** What each problem takes off a worker's health score, which starts at 1. */
export type PenaltySettings = {
  /** The penalty for reaching `health.failuresInARow`. The default is 0.4. */
  failuresInARow?: number | undefined;
  /** The penalty for passing `health.failureRate`. The default is 0.3. */
  failureRate?: number | undefined;
  /** The penalty for passing `health.lateHeartbeat`. The default is 0.3. */
  lateHeartbeat?: number | undefined;
  /** The penalty for passing `health.memory`. The default is 0.1. */
  memory?: number | undefined;
  /** The penalty for passing `health.cpu`. The default is 0.1. */
  cpu?: number | undefined;
  /** The penalty for passing `health.slowTasks`. The default is 0.1. */
  slowTasks?: number | undefined;
};

/** The operator's network policy. */
export type EgressPolicySettings = {
  /** The policy of a task that sets no `egress`. The default is the value of `widest`. */
  default?: Egress | undefined;
  /** The most permissive policy that a task may ask for. The default is `public`. */
  widest?: Egress | undefined;
  /** Rules for destinations that are never reached. By default there are none. */
  deny?: string[] | undefined;
  /** Rules for destinations that may be reached although they are not public. By default there are none. */
  internal?: string[] | undefined;
  /** The `http://` or `https://` URL of a proxy to connect through. By default connections are direct. */
  upstream?: string | undefined;
  /** The local address that connections leave from. By default the system chooses. */
  sourceAddress?: string | undefined;
  /** How many connections each sandbox may have open at once. The default is 128. */
  maxConnections?: number | undefined;
};

/** The settings for container images. */
export type ImageSettings = {
  /** Patterns of the images that tasks may use, such as `example.com/app:1.*`. The default is all images. */
  allowed?: string[] | undefined;
  /** Each `host:port` that pulls, but not tasks, may reach although it is not public. By default there are none. */
  internalRegistries?: string[] | undefined;
  /** Each `host:port` that may use plain HTTP or an unverified certificate. By default there are none. */
  insecureRegistries?: string[] | undefined;
  /** The path of a Docker `config.json` or a containers `auth.json` with credentials. There is no default. */
  authFile?: string | undefined;
  /** The space for unpacked images. Images that are in use or being pulled may exceed it. The default is `20Gi`. */
  cacheSize?: ByteSize | undefined;
  /** How long an image may take to download and unpack. The default is `10m`. */
  pullTimeout?: Duration | undefined;
};

/** The settings of the audit log. A sink is an outside store that the log is copied to, such as Kafka. */
export type AuditSettings = {
  /** How long events are kept. The default is `365d`. */
  retention?: Duration | undefined;
  /** How much longer events are kept for a sink that has not received them. The default is `30d`. */
  unshippedGrace?: Duration | undefined;
  /**
   * How long sending a batch or an alert may take. A sink that is further behind is degraded. The default is `30s`.
   */
  sinkTimeout?: Duration | undefined;
};

/** Prices in US dollars. The defaults are only placeholders. */
export type PriceSettings = {
  /** The price of an hour of CPU time. The default is 0.04. */
  cpuHour?: number | undefined;
  /** The price of a GiB of peak memory for an hour. The default is 0.005. */
  memoryGibHour?: number | undefined;
  /** The price of a GiB that is sent to the network. The default is 0.09. */
  egressGib?: number | undefined;
};

/** The rules that raise alerts, and where alerts are sent. By default they are sent nowhere. */
export type AlertSettings = {
  /** A URL that gets each alert as JSON. There is no default. */
  webhook?: string | undefined;
  /** The URL of an incoming webhook of Slack. There is no default. */
  slack?: string | undefined;
  /** The base URL of an Alertmanager. There is no default. */
  alertmanager?: string | undefined;
  /** An attempt is slow if it takes over this many times the mean of its type. The default is 5. */
  slowFactor?: number | undefined;
  /** An attempt that is shorter than this is never slow. The default is `10s`. */
  slowAfter?: Duration | undefined;
  /** Patterns of the images that raise no alert, as in `images.allowed`. The default is all images. */
  trustedImages?: string[] | undefined;
  /** The CPU time that a tenant may use in an hour without an alert. The default is 3600. */
  cpuSeconds?: number | undefined;
  /** The percentage of one core that a task may use without an alert. The default is 90. */
  cpuPercent?: number | undefined;
  /** How long a task must have run before `cpuPercent` applies. The default is `1m`. */
  cpuFor?: Duration | undefined;
  /** How many denied connections of a tenant within a minute raise an alert. The default is 20. */
  denied?: number | undefined;
};

/** The settings of live sandboxes, and of the warm pool, which keeps boxes started ahead of demand. */
export type SandboxSettings = {
  /** How many live sandboxes a worker runs. The default is 200, or half of `worker.slots` if that is less. */
  slots?: number | undefined;
  /** The share of each sandbox's memory limit that counts against `worker.memory`. The default is 0. */
  memoryShare?: number | undefined;
  /** How many audited calls one sandbox takes before it refuses more. The default is 100,000. */
  maxCalls?: number | undefined;
  /** How many boxes of each shape (a runtime and its `resources`) are kept warm, or 0 for none. The default is 2. */
  warm?: number | undefined;
  /** How long a shape stays warm after its last use. The default is `5m`. */
  warmFor?: Duration | undefined;
  /**
   * With Postgres, the address at which other replicas reach this replica's sandboxes. The default is `host`, or
   * the machine's first address if that is `0.0.0.0`.
   */
  peerHost?: string | undefined;
  /** With Postgres, the port for those calls. The default is 0, which picks a free port. */
  peerPort?: number | undefined;
};

/** The settings for running tasks in pods. */
export type KubernetesSettings = {
  /** Cofferdam's own image, from which each pod gets its init program. It is required on Kubernetes. */
  initImage?: string | undefined;
  /** The path of a kubeconfig. The default is `KUBECONFIG`, `~/.kube/config` or the pod's service account. */
  kubeconfig?: string | undefined;
  /** The RuntimeClass for `microvm` isolation. The default is `kata-fc`. */
  microvmClass?: string | undefined;
  /** The RuntimeClass for `gvisor` isolation. The default is `gvisor`. */
  gvisorClass?: string | undefined;
  /** The Secrets in the namespace with which images are pulled for all tenants. By default there are none. */
  pullSecrets?: string[] | undefined;
  /** The share of its `cpus` that a pod requests. The default is 0.25. */
  cpuShare?: number | undefined;
  /** A namespace from which Prometheus may connect to sandboxes. By default there is none. */
  prometheusNamespace?: string | undefined;
  /** Whether to run untrusted work even if it can reach its node or the API server. The default is false. */
  acceptOpenNode?: boolean | undefined;
  /** How long a pod may take to be scheduled and to pull its images. The default is `5m`. */
  startTimeout?: Duration | undefined;
  /** How long a network policy may take to apply to a running pod. The default is `20s`. */
  policyTimeout?: Duration | undefined;
  /** How often a test pod (a canary) checks that network policies are enforced. The default is `5m`. */
  canaryInterval?: Duration | undefined;
  /** How long a task waits out a full quota, an outage or an unreachable pod. The default is `1h`. */
  patience?: Duration | undefined;
  /** How long each call to the API server may take. The default is `15s`. */
  callTimeout?: Duration | undefined;
  /** How long each watch of the API server lasts. The default is `30s`. */
  watchTimeout?: Duration | undefined;
  /** How many calls about pods and Secrets may be under way at once. The default is 20. */
  podCalls?: number | undefined;
  /** How many calls about network policies may be under way at once. The default is 15. */
  policyCalls?: number | undefined;
};

/** The settings for copying the audit log to ClickHouse. */
export type ClickHouseSettings = {
  /** A URL such as `http://user:password@host:8123/database`. By default the sink is off. */
  url?: string | undefined;
  /** The path of a PEM certificate to trust for `https://`. By default Node's authorities are trusted. */
  ca?: string | undefined;
};

/** The settings for copying the audit log to Kafka. */
export type KafkaSettings = {
  /** The brokers, each as `host:port`. By default the sink is off. */
  brokers?: string[] | undefined;
  /** The topic that gets the events. The default is `audit-logs`. */
  topic?: string | undefined;
  /** Whether to connect with TLS. The default is false. */
  tls?: boolean | undefined;
  /** The path of a PEM certificate to trust. It needs `tls`. By default Node's authorities are trusted. */
  ca?: string | undefined;
  /** The path of a PEM certificate to show the broker. It needs `tls` and `key`. There is no default. */
  cert?: string | undefined;
  /** The path of the private key for `cert`. There is no default. */
  key?: string | undefined;
  /** The user for SASL. It needs `password`. By default SASL is off. */
  username?: string | undefined;
  /** The password for SASL. There is no default. */
  password?: string | undefined;
  /** The SASL mechanism: `PLAIN`, `SCRAM-SHA-256` or `SCRAM-SHA-512`. The default is `SCRAM-SHA-512`. */
  mechanism?: string | undefined;
};

/** The settings for copying the audit log to a file. */
export type AuditFileSettings = {
  /** The file that gets the events. By default the sink is off. */
  path?: string | undefined;
  /** The size at which the file is rotated. It may exceed this by one block of events. The default is `100Mi`. */
  size?: ByteSize | undefined;
  /** How many rotated files are kept. The default is 10. */
  keep?: number | undefined;
};
