import { render } from 'preact';
import { App } from './app.tsx';
import { route } from './route.ts';
import { followLink } from './sign-in.ts';
import { restoreTheme } from './theme.ts';

restoreTheme();
await followLink();
route.watch(followLink);
render(<App />, document.body);
