import { onTestFinished } from 'vitest';
import { startRelay } from './tcp-relay.js';

export async function relayTo(url) {
  const relay = await startRelay(url);
  onTestFinished(relay.close);
  return relay;
}
