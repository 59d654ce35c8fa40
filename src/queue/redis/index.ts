export { IntakeList } from './intake.ts';
export { RedisLink } from './link.ts';
export { StreamsQueue } from './queue.ts';
export { Streams } from './streams.ts';
