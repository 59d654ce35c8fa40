/**
 * Returns the variables that send a sandbox's programs to the proxy. Each is set in upper and lower case, because
 * curl reads only `http_proxy` and other programs only `HTTP_PROXY`. `ALL_PROXY` is left unset: with a SOCKS URL
 * there, Python's httpx fails unless an optional package is installed.
 */
export function proxyEnvironment(port: number): Record<string, string> {
  const proxy = `http://127.0.0.1:${port}`;
  const exempt = 'localhost,127.0.0.1,::1';
  return {
    http_proxy: proxy,
    HTTP_PROXY: proxy,
    https_proxy: proxy,
    HTTPS_PROXY: proxy,
    no_proxy: exempt,
    NO_PROXY: exempt,
    NODE_USE_ENV_PROXY: '1',
  };
}
