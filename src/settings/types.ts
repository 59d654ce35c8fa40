import type { ByteSize, Duration } from '../api/spec.ts';
import type {
  AlertSettings,
  AuditFileSettings,
  AuditSettings,
  BreakerSettings,
  ClickHouseSettings,
  DatabaseSettings,
  EgressPolicySettings,
  HealthSettings,
  ImageSettings,
  IntakeSettings,
  KafkaSettings,
  KubernetesSettings,
  PenaltySettings,
  PriceSettings,
  RedisSettings,
  SandboxSettings,
  WorkerSettings,
} from './group-types.ts';

/** All settings, as `createControlPlane` and the configuration file take them. */
export type Settings = {
  /**
   * The folder for the SQLite ledger, the secret and the images. The default is `cofferdam` in `XDG_DATA_HOME`, or
   * else in `~/.local/share`.
   */
  dataDir?: string | undefined;
  /** The server that the CLI talks to. By default the CLI uses the data directory. */
  url?: string | undefined;
  /**
   * The API key that the CLI sends. `serve` accepts the same value as an admin key. By default the file
   * `admin.key` in the data directory is used.
   */
  apiKey?: string | undefined;
  /**
   * At least 16 characters, which encrypt `env` and sign webhooks and the audit log. Postgres requires it. By
   * default a secret is generated and kept in the data directory.
   */
  secret?: string | undefined;

  /** The address that the server listens on. The default is `127.0.0.1`. */
  host?: string | undefined;
  /** The port that the server listens on, where 0 picks a free port. The default is 8080. */
  port?: number | undefined;
  /** The path of the server's PEM certificate chain. By default the server speaks plain HTTP. */
  tlsCert?: string | undefined;
  /** The path of the private key for `tlsCert`. There is no default. */
  tlsKey?: string | undefined;
  /**
   * The server's log level: `trace`, `debug`, `info`, `warn`, `error`, `fatal` or `silent`. The default is `info`.
   */
  logLevel?: string | undefined;
  /** The largest request body that the server takes. The default is `16Mi`. */
  maxBody?: ByteSize | undefined;
  /** How many queued tasks each tenant may have. The default is 1,000,000. */
  maxQueued?: number | undefined;
  /** How many requests each key may make in a second. The default is 5000. */
  rateLimit?: number | undefined;

  /** Whether this replica accepts tasks, runs them, or does both. The default is `all`. */
  role?: 'api' | 'worker' | 'all' | undefined;
  /** Keeps the ledger in Postgres. By default the ledger is a SQLite file. */
  database?: DatabaseSettings | undefined;
  /** Delivers tasks to workers through Redis. By default workers use the ledger alone. */
  redis?: RedisSettings | undefined;
  /** Takes task specs from a Redis list. By default this is off. */
  intake?: IntakeSettings | undefined;

  /** How many trusted tasks this worker runs at once. The default is 10. */
  trustedPoolSize?: number | undefined;
  /** How many untrusted tasks this worker runs at once. The default is 5. */
  untrustedPoolSize?: number | undefined;
  /** How many webhook calls this worker makes at once. The default is 20. */
  webhookPoolSize?: number | undefined;
  /** How long a worker's claim on a task lasts if the worker stops renewing it. The default is `15s`. */
  claimLease?: Duration | undefined;
  /** How long running tasks get to finish at shutdown. The default is `60s`. */
  drainTimeout?: Duration | undefined;
  /** The wait before a task's first retry, which doubles for each further retry. The default is `1s`. */
  retryDelay?: Duration | undefined;
  /** The longest wait before a retry. The default is `5m`. */
  maxRetryDelay?: Duration | undefined;
  /** How long a task is kept after it has ended. The default is `7d`. */
  retention?: Duration | undefined;
  /** How many boxes each local runtime may be starting at once. The default is 20. */
  runtimeCalls?: number | undefined;
  /** Which tasks this worker takes, and how much it runs at once. */
  worker?: WorkerSettings | undefined;
  /** When the circuit breakers open and close. */
  breaker?: BreakerSettings | undefined;
  /** When a worker counts as having a problem. */
  health?: HealthSettings | undefined;
  /** What each problem takes off a worker's health score. */
  penalty?: PenaltySettings | undefined;

  /** Whether commands run on this machine or in pods. The default is `local`. */
  runtime?: 'local' | 'kubernetes' | undefined;
  /**
   * The Kubernetes namespace in which pods run. The default is the namespace of the Kubernetes configuration, or
   * else `default`.
   */
  namespace?: string | undefined;
  /** The image of a pod whose task names none. There is no default. */
  defaultImage?: string | undefined;
  /** The weakest isolation that untrusted work gets. The default is `container`, or `microvm` on Kubernetes. */
  minIsolation?: 'container' | 'gvisor' | 'microvm' | undefined;
  /**
   * Whether to enforce limits with cgroups where possible. With false, a watchdog that polls the usage enforces
   * them. The default is true.
   */
  cgroups?: boolean | undefined;
  /** The uid that sandboxes run as if the server runs as root. Nothing else should use it. The default is 60999. */
  sandboxUid?: number | undefined;
  /** How much of each attempt's stdout is kept, and how much of its stderr. The default is `16Mi`. */
  maxOutput?: ByteSize | undefined;
  /** How much is kept of all of a task's output files together. The default is `64Mi`. */
  maxOutputFiles?: ByteSize | undefined;
  /** The most memory that a task may ask for. The default is `8Gi`. */
  maxMemory?: ByteSize | undefined;
  /** The most CPUs that a task may ask for. The default is 16. */
  maxCpus?: string | number | undefined;
  /** The most processes that a task may ask for. The default is 4096. */
  maxPids?: number | undefined;
  /** The most disk space that a task may ask for. The default is `8Gi`. */
  maxDisk?: ByteSize | undefined;
  /** The longest timeout that a task may ask for. The default is `24h`. */
  maxTimeout?: Duration | undefined;

  /** What sandboxes may connect to. */
  egress?: EgressPolicySettings | undefined;
  /** Which container images may be used, and how they are pulled. */
  images?: ImageSettings | undefined;
  /** How long audit events are kept, and how long copying them to ClickHouse, Kafka or a file may take. */
  audit?: AuditSettings | undefined;
  /** The prices from which costs are estimated. */
  prices?: PriceSettings | undefined;
  /** When alerts are raised, and where they are sent. */
  alerts?: AlertSettings | undefined;
  /** Sandboxes that stay up, and the pool of boxes that are started ahead of demand. */
  sandboxes?: SandboxSettings | undefined;
  /** How pods are run when `runtime` is `kubernetes`. */
  kubernetes?: KubernetesSettings | undefined;
  /** Ships the audit log to ClickHouse. By default this is off. */
  clickhouse?: ClickHouseSettings | undefined;
  /** Ships the audit log to Kafka. By default this is off. */
  kafka?: KafkaSettings | undefined;
  /** Ships the audit log to a file. By default this is off. */
  auditFile?: AuditFileSettings | undefined;
};
