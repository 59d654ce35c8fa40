// node variables.js BIN: prints the environment variables that a built server reads as it starts.
import { dirname } from 'node:path';

const [bin] = process.argv.slice(2);
const read = new Set();
process.env = new Proxy(process.env, {
  get(env, name) {
    const [, , caller] = new Error().stack.split('\n');
    if (typeof name === 'string' && caller.includes(dirname(bin))) read.add(name);
    return env[name];
  },
});
process.once('exit', () => {
  console.log(JSON.stringify({ 'environment variables': [...read].sort() }));
  process.exitCode = 0;
});
// The bad port stops the server once it has gathered its settings.
process.argv = [process.execPath, bin, 'serve', '--port', 'none'];
await import(bin);
