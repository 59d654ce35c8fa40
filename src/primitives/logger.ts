/** The part of pino's interface that Cofferdam uses. Each method takes structured fields, and then a message. */
export type Logger = {
  /** Logs a detail that helps with debugging. */
  debug: (fields: object, message: string) => void;
  /** Logs an ordinary event. */
  info: (fields: object, message: string) => void;
  /** Logs something that may need attention. */
  warn: (fields: object, message: string) => void;
  /** Logs a failure. */
  error: (fields: object, message: string) => void;
};

const ignore = () => {};
export const SILENT: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** Like pino, this logger takes fields and a message, or a message alone. */
export type FieldLogger = Record<keyof Logger, (fields: object | string, message?: string) => void>;

/** Returns a logger that adds the `shared` fields to every line. */
export function withFields(log: Logger, shared: object): FieldLogger {
  const methodFor = (level: keyof Logger) => (fields: object | string, message?: string) => {
    if (typeof fields === 'string') log[level](shared, fields);
    // Pass an error as `err` too, because spreading it loses its message and its stack.
    else if (fields instanceof Error)
      log[level]({ ...shared, ...fields, err: fields }, message ?? fields.message);
    // A missing message is passed on as it is, so that pino can use the message of `err`.
    else log[level]({ ...shared, ...fields }, message as string);
  };
  return {
    debug: methodFor('debug'),
    info: methodFor('info'),
    warn: methodFor('warn'),
    error: methodFor('error'),
  };
}
