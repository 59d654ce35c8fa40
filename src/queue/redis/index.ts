export { IntakeList } from './intake.ts';
export { RedisLink as Link } from './link.ts';
export { StreamsQueue } from './queue.ts';
export { Streams } from './streams.ts';
