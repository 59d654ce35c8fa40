import { runtimeSuite } from '../runtimes/suite.ts';
import { NO_SANDBOXES, settingsWith, TRUSTED } from './installation.ts';

const setUp = () => ({ settings: settingsWith(NO_SANDBOXES), spec: TRUSTED });
runtimeSuite({ runtime: 'pod', isolation: 'container', setUp, slack: 8 });
