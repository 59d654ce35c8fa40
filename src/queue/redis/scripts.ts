/**
 * The Lua scripts that change a topic's stream atomically. A topic is a task type plus a queue name. Every script
 * takes the same three keys, and works even if Redis has lost any of them:
 *
 * - `stream` holds the topic's messages.
 * - `live` is a hash from a task's uid to the id of its message. It keeps a task from getting two messages.
 * - `topics` is the set of the names of all topics.
 *
 * ARGV[1] is always the topic's name. Each script's comment describes the arguments after that.
 */
import { HOUR } from '../../primitives/units.ts';

export const CONSUMER_GROUP = 'workers';
/** A message only signals that there is work, so a stream can be capped. The leader tops it up as it drains. */
export const MAX_STREAM_LENGTH = 1000;

const PRELUDE = `
local stream, live, topics = KEYS[1], KEYS[2], KEYS[3]

local function ensureStream()
  if redis.call('EXISTS', stream) == 0 then redis.call('DEL', live) end
  local created = redis.pcall('XGROUP', 'CREATE', stream, '${CONSUMER_GROUP}', '0', 'MKSTREAM')
  if created.err and not created.err:find('BUSYGROUP') then error(created) end
  redis.call('SADD', topics, ARGV[1])
end

local function renewExpiry()
  for _, key in ipairs(KEYS) do redis.call('PEXPIRE', key, ${HOUR}) end
end

local function add(uid)
  local id = redis.call('HGET', live, uid)
  if id and #redis.call('XRANGE', stream, id, id) > 0 then return end
  if redis.call('XLEN', stream) >= ${MAX_STREAM_LENGTH} then return end
  redis.call('HSET', live, uid, redis.call('XADD', stream, '*', 'uid', uid))
end

local function remove(id, uid)
  redis.call('XACK', stream, '${CONSUMER_GROUP}', id)
  if redis.call('HGET', live, uid) == id then redis.call('HDEL', live, uid) end
  return redis.call('XDEL', stream, id) == 1
end`;

/** Takes uids, and adds a message for each that has none. With no uids, it only creates the stream and its group. */
export const PUBLISH = `${PRELUDE}
ensureStream()
for i = 2, #ARGV do
  if redis.call('XLEN', stream) >= ${MAX_STREAM_LENGTH} then break end
  add(ARGV[i])
end
renewExpiry()`;

/** Takes uids, and removes their messages, even if a consumer has already received them. */
export const WITHDRAW = `${PRELUDE}
for i, id in ipairs(redis.call('HMGET', live, unpack(ARGV, 2))) do
  if id then remove(id, ARGV[i + 1]) end
end`;

/** Takes pairs of a message id and a uid, and removes those messages. */
export const ACK = `${PRELUDE}
for i = 2, #ARGV, 2 do remove(ARGV[i], ARGV[i + 1]) end`;

/**
 * Takes pairs of a message id and a uid, and moves those messages to the end of the stream, where any consumer can
 * receive them. A message is added only if this call removed it, so two calls cannot make two copies.
 */
export const NACK = `${PRELUDE}
for i = 2, #ARGV, 2 do
  if remove(ARGV[i], ARGV[i + 1]) then add(ARGV[i + 1]) end
end
renewExpiry()`;
