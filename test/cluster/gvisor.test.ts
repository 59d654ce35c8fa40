import { runtimeSuite } from '../runtimes/suite.ts';
import { settingsWith } from './installation.ts';

runtimeSuite({
  runtime: 'gvisor-pod',
  isolation: 'gvisor',
  setUp: () => ({ settings: settingsWith(), spec: {} }),
});
