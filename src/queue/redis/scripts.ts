/**
 * What must happen in one step. Each script takes a stream; a hash from each uid in it to its entry, which keeps
 * a task to one message; and the set of all topics. Any of the three may have been lost. Its first argument is
 * the topic's name.
 */
import { HOUR } from '../../primitives/units.ts';

export const GROUP = 'workers';
/** A message only says that there is work. The rest of a longer backlog gets its own as room is made. */
export const MAX_LENGTH = 10_000;

const PRELUDE = `
local stream, live, topics = KEYS[1], KEYS[2], KEYS[3]

local function open()
  if redis.call('EXISTS', stream) == 0 then redis.call('DEL', live) end
  local made = redis.pcall('XGROUP', 'CREATE', stream, '${GROUP}', '0', 'MKSTREAM')
  if made.err and not made.err:find('BUSYGROUP') then error(made) end
  redis.call('SADD', topics, ARGV[1])
end

local function keep()
  for _, key in ipairs(KEYS) do redis.call('PEXPIRE', key, ${HOUR}) end
end

local function add(uid)
  local id = redis.call('HGET', live, uid)
  if id and #redis.call('XRANGE', stream, id, id) > 0 then return end
  if redis.call('XLEN', stream) >= ${MAX_LENGTH} then return end
  redis.call('HSET', live, uid, redis.call('XADD', stream, '*', 'uid', uid))
end

local function remove(id, uid)
  redis.call('XACK', stream, '${GROUP}', id)
  if redis.call('HGET', live, uid) == id then redis.call('HDEL', live, uid) end
  return redis.call('XDEL', stream, id) == 1
end`;

/** Uids to publish. With none, it only makes the stream and its group. */
export const PUBLISH = `${PRELUDE}
open()
for i = 2, #ARGV do add(ARGV[i]) end
keep()`;

/** Uids whose message is to go, whoever has it. */
export const WITHDRAW = `${PRELUDE}
for i = 2, #ARGV do
  local id = redis.call('HGET', live, ARGV[i])
  if id then remove(id, ARGV[i]) end
end`;

/** Pairs of an entry and its uid. */
export const ACK = `${PRELUDE}
for i = 2, #ARGV, 2 do remove(ARGV[i], ARGV[i + 1]) end`;

/** The same. Only the caller that removes an entry puts it back, at the end, for any consumer. */
export const NACK = `${PRELUDE}
for i = 2, #ARGV, 2 do
  if remove(ARGV[i], ARGV[i + 1]) then add(ARGV[i + 1]) end
end
keep()`;
