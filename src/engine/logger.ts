/** The part of pino's interface that we use. */
export type Logger = Record<'debug' | 'info' | 'warn' | 'error', (fields: object, message: string) => void>;

const ignore = () => {};
export const SILENT: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

export function withFields(log: Logger, shared: object): Logger {
  const at = (level: keyof Logger) => (fields: object | string, message: string) =>
    typeof fields === 'string' ? log[level](shared, fields) : log[level]({ ...shared, ...fields }, message);
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}
