import { render } from 'preact';
import { App } from './app.tsx';
import { route } from './route.ts';
import { followSignInLink } from './sign-in.ts';
import { restoreTheme } from './theme.ts';

restoreTheme();
await followSignInLink();
route.watch(followSignInLink);
render(<App />, document.body);
