import { describe } from 'vitest';
import { liveSuite } from './suite.ts';

describe('on bubblewrap', () => liveSuite({ isolation: 'container' }));
describe('on gVisor', () => liveSuite({ isolation: 'gvisor' }));
