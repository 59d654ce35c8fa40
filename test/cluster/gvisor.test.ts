import { runtimeSuite } from '../runtimes/suite.ts';
import { settingsWith } from './installation.ts';

runtimeSuite({
  runtime: 'gvisor-pod',
  isolation: 'gvisor',
  slack: 12,
  setUp: () => ({ settings: settingsWith(), spec: {} }),
});
