import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { MiB } from '../../primitives/units.ts';
import { MAX_BLOCK_MS, type RedisLink } from './link.ts';

const MAX_BATCH_ENTRIES = 200;
const MAX_BATCH_BYTES = 8 * MiB;
const MAX_REJECTED_ENTRIES = 10_000;

/**
 * Returns the entries that were taken earlier and are not settled (accepted or rejected) yet. If there are none,
 * it first moves a new batch from the list to the `taken` stream. ARGV[1] is a random prefix for the receipts, the
 * entries' unique ids.
 *
 * The DEL makes this work on a Redis that is out of memory. Redis allows a DEL then, and once a script has written
 * anything, Redis lets it finish.
 */
const TAKE_SCRIPT = `
local list, taken = KEYS[1], KEYS[2]
if redis.call('XLEN', taken) == 0 then
  redis.call('DEL', taken)
  local size = 0
  for i = 1, ${MAX_BATCH_ENTRIES} do
    local entry = redis.call('LINDEX', list, -1)
    if not entry or size > ${MAX_BATCH_BYTES} then break end
    redis.call('XADD', taken, '*', 'receipt', ARGV[1] .. '-' .. i, 'entry', entry)
    redis.call('RPOP', list)
    size = size + #entry
  end
end
return redis.call('XRANGE', taken, '-', '+')`;

/**
 * Removes entries from the `taken` stream. ARGV has three values for each: its stream id, its receipt, and the record
 * to add to the `rejected` list, which is empty if the entry was accepted. The receipt must match as well as the id,
 * because the stream is recreated for each batch and can reuse an id.
 *
 * The LLEN fails if `rejected` is not a list, and so stops the script before it has removed anything.
 */
const SETTLE_SCRIPT = `
local taken, rejected = KEYS[1], KEYS[2]
redis.call('LLEN', rejected)
for i = 1, #ARGV, 3 do
  local found = redis.call('XRANGE', taken, ARGV[i], ARGV[i])[1]
  if found and found[2][2] == ARGV[i + 1] then
    redis.call('XDEL', taken, ARGV[i])
    if ARGV[i + 2] ~= '' then redis.call('LPUSH', rejected, ARGV[i + 2]) end
  end
end
redis.call('LTRIM', rejected, 0, ${MAX_REJECTED_ENTRIES - 1})`;

export interface IntakeEntry {
  /** The entry's id in the `taken` stream. */
  streamId: string;
  /** A unique id that stays the same however often the entry is taken. */
  receipt: string;
  bytes: Buffer;
}

/**
 * A Redis list on to which producers push task specs. Entries move atomically to the stream `LIST:taken`, and stay
 * there until they are settled, so a crash loses no entry. Refused entries go to the list `LIST:rejected`.
 */
export class IntakeList {
  readonly #link: RedisLink;
  readonly #list: string;

  constructor(link: RedisLink, list: string) {
    this.#link = link;
    this.#list = list;
  }

  /** Returns a batch, oldest first. If there is no entry, it waits briefly for one and returns an empty batch. */
  async take(signal?: AbortSignal): Promise<IntakeEntry[]> {
    const list = this.#list;
    const found = (await this.#link.call((redis) =>
      redis.callBuffer('EVAL', TAKE_SCRIPT, 2, list, `${list}:taken`, randomUUID()),
    )) as [Buffer, [Buffer, Buffer, Buffer, Buffer]][];
    // A BLMOVE from the end of the list to the same end waits for an entry without removing it.
    if (found.length === 0)
      await this.#link.block(
        (redis) => redis.blmove(list, list, 'RIGHT', 'RIGHT', MAX_BLOCK_MS / 1000),
        signal,
      );
    return found.map(([streamId, [, receipt, , bytes]]) => ({
      streamId: `${streamId}`,
      receipt: `${receipt}`,
      bytes,
    }));
  }

  /** Removes entries that have been dealt with. An entry with a `reason` was refused, and is kept as rejected. */
  async settle(entries: (IntakeEntry & { reason?: string })[]): Promise<void> {
    const values = entries.flatMap(({ streamId, receipt, bytes, reason }) => {
      const entry = isUtf8(bytes) ? { entry: `${bytes}` } : { base64: bytes.toString('base64') };
      return [streamId, receipt, reason ? JSON.stringify({ reason, at: new Date(), ...entry }) : ''];
    });
    const list = this.#list;
    await this.#link.call((redis) =>
      redis.eval(SETTLE_SCRIPT, 2, `${list}:taken`, `${list}:rejected`, ...values),
    );
  }

  /** Returns, for each task id, whether its heartbeat key exists. */
  async checkHeartbeats(ids: string[]): Promise<boolean[]> {
    // Try a write first, so that this rejects if Redis takes no writes. Clients cannot set their keys then, so a
    // missing key would mean nothing.
    await this.#link.call((redis) => redis.set(`${this.#list}:ping`, 1, 'PX', MAX_BLOCK_MS));
    const values = await this.#link.call((redis) => redis.mget(ids.map((id) => `session:${id}:heartbeat`)));
    return values.map((value) => value !== null);
  }
}
