export { IntakeList } from './intake.ts';
export { Link } from './link.ts';
export { StreamsQueue } from './queue.ts';
export { Streams } from './streams.ts';
