import type { Principal } from '../src/api/keys.ts';
import { hrefOf, useRoute } from './route.ts';
import { signOut } from './sign-in.ts';
import { switchTheme } from './theme.ts';
import { Brand, Icon } from './ui/icon.tsx';

const NAV_ITEMS = [
  ['', 'Overview', 'pulse'],
  ['tasks', 'Tasks', 'list'],
  ['run', 'Run', 'prompt'],
  ['sandboxes', 'Sandboxes', 'box'],
  ['schedules', 'Schedules', 'clock'],
  ['audit', 'Audit', 'shield'],
  ['usage', 'Usage', 'bars'],
] as const;

export function Sidebar({ principal }: { principal?: Principal }) {
  const current = useRoute().view;
  return (
    <header class="sidebar">
      <Brand />
      <nav aria-label="Views">
        {NAV_ITEMS.map(([view, label, icon]) => (
          <a key={view} href={hrefOf(view)} aria-current={view === current ? 'page' : undefined}>
            <Icon name={icon} />
            {label}
          </a>
        ))}
      </nav>
      <div class="account">
        {principal && (
          <p>
            <strong>{principal.tenant}</strong>
            <small>{principal.admin ? 'Admin key' : 'Tenant key'}</small>
          </p>
        )}
        <button type="button" class="quiet" title="Switch between light and dark" onClick={switchTheme}>
          <Icon name="contrast" />
        </button>
        <button type="button" class="quiet" title="Sign out" onClick={signOut}>
          <Icon name="leave" />
        </button>
      </div>
    </header>
  );
}
