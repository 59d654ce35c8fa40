import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { MiB } from '../../primitives/units.ts';
import { BLOCK, type RedisLink } from './link.ts';

const [MAX_ENTRIES, MAX_BYTES] = [200, 8 * MiB];
const MAX_REJECTED = 10_000;

/** What was taken before and is still there goes first. The DEL counts as a write, so a full server lets the rest go on. */
const TAKE = `
local list, taken = KEYS[1], KEYS[2]
if redis.call('XLEN', taken) == 0 then
  redis.call('DEL', taken)
  local size = 0
  for i = 1, ${MAX_ENTRIES} do
    local entry = redis.call('LINDEX', list, -1)
    if not entry or size > ${MAX_BYTES} then break end
    redis.call('XADD', taken, '*', 'receipt', ARGV[1] .. '-' .. i, 'entry', entry)
    redis.call('RPOP', list)
    size = size + #entry
  end
end
return redis.call('XRANGE', taken, '-', '+')`;

/** By its receipt as well as its place, which a later batch may have again. */
const SETTLE = `
local taken, rejected = KEYS[1], KEYS[2]
redis.call('LLEN', rejected)
for i = 1, #ARGV, 3 do
  local found = redis.call('XRANGE', taken, ARGV[i], ARGV[i])[1]
  if found and found[2][2] == ARGV[i + 1] then
    redis.call('XDEL', taken, ARGV[i])
    if ARGV[i + 2] ~= '' then redis.call('LPUSH', rejected, ARGV[i + 2]) end
  end
end
redis.call('LTRIM', rejected, 0, ${MAX_REJECTED - 1})`;

export interface IntakeEntry {
  place: string;
  /** The same each time that this entry is taken, and no other's. */
  receipt: string;
  bytes: Buffer;
}

/**
 * A Redis list that producers push specs on to. Entries move to `LIST:taken` in one step, and stay there until
 * they are settled, so a crash loses none. Those that are refused go to `LIST:rejected`.
 */
export class IntakeList {
  readonly #link: RedisLink;
  readonly #list: string;

  constructor(link: RedisLink, list: string) {
    this.#link = link;
    this.#list = list;
  }

  /** The oldest first. With none there, it waits a moment for one, and gives none. */
  async take(signal?: AbortSignal): Promise<IntakeEntry[]> {
    const list = this.#list;
    const found = (await this.#link.call((redis) =>
      redis.callBuffer('EVAL', TAKE, 2, list, `${list}:taken`, randomUUID()),
    )) as [Buffer, [Buffer, Buffer, Buffer, Buffer]][];
    // Moving the last entry to the last place waits for one, and leaves it where it is.
    if (found.length === 0)
      await this.#link.block((redis) => redis.blmove(list, list, 'RIGHT', 'RIGHT', BLOCK / 1000), signal);
    return found.map(([place, [, receipt, , bytes]]) => ({
      place: `${place}`,
      receipt: `${receipt}`,
      bytes,
    }));
  }

  /** One with a `reason` was refused. */
  async settle(entries: (IntakeEntry & { reason?: string })[]): Promise<void> {
    const values = entries.flatMap(({ place, receipt, bytes, reason }) => {
      const entry = isUtf8(bytes) ? { entry: `${bytes}` } : { base64: bytes.toString('base64') };
      return [place, receipt, reason ? JSON.stringify({ reason, at: new Date(), ...entry }) : ''];
    });
    const list = this.#list;
    await this.#link.call((redis) => redis.eval(SETTLE, 2, `${list}:taken`, `${list}:rejected`, ...values));
  }

  /** Which of these tasks have a heartbeat key. Rejects unless a client could have set one just now. */
  async beating(ids: string[]): Promise<boolean[]> {
    await this.#link.call((redis) => redis.set(`${this.#list}:ping`, 1, 'PX', BLOCK));
    const values = await this.#link.call((redis) => redis.mget(ids.map((id) => `session:${id}:heartbeat`)));
    return values.map((value) => value !== null);
  }
}
