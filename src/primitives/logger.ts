/** The part of pino's interface that we use. */
export type Logger = Record<'debug' | 'info' | 'warn' | 'error', (fields: object, message: string) => void>;

const ignore = () => {};
export const SILENT: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** Like pino, this logger takes fields and a message, or a message alone. */
export type FieldLogger = Record<keyof Logger, (fields: object | string, message?: string) => void>;

export function withFields(log: Logger, shared: object): FieldLogger {
  const at = (level: keyof Logger) => (fields: object | string, message?: string) => {
    if (typeof fields === 'string') log[level](shared, fields);
    // Spreading an error would lose its message and its stack.
    else if (fields instanceof Error)
      log[level]({ ...shared, ...fields, err: fields }, message ?? fields.message);
    // A missing message is passed on as it is, so that pino can take that of `err`.
    else log[level]({ ...shared, ...fields }, message as string);
  };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}
