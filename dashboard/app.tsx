import type { ComponentType } from 'preact';
import { useRef } from 'preact/hooks';
import type { Principal } from '../src/api/keys.ts';
import { isConnected } from './api.ts';
import { RARE_POLL_MS, refresh, useGet } from './poll.ts';
import { PrincipalContext } from './principal.ts';
import { useRoute } from './route.ts';
import { session } from './session.ts';
import { Sidebar } from './sidebar.tsx';
import { useStore } from './store.ts';
import { View } from './ui/layout.tsx';
import { Empty, Loaded } from './ui/states.tsx';
import { Toast } from './ui/toast.tsx';
import { Audit } from './views/audit/index.tsx';
import { Overview } from './views/overview/index.tsx';
import { Run } from './views/run.tsx';
import { Sandboxes } from './views/sandboxes.tsx';
import { Schedules } from './views/schedules.tsx';
import { SignIn } from './views/sign-in.tsx';
import { TaskView } from './views/task/index.tsx';
import { Tasks } from './views/tasks.tsx';
import { Usage } from './views/usage.tsx';

const VIEWS = new Map<string, ComponentType>([
  ['', Overview],
  ['tasks', Tasks],
  ['run', Run],
  ['sandboxes', Sandboxes],
  ['schedules', Schedules],
  ['audit', Audit],
  ['usage', Usage],
]);

export function App() {
  const key = useStore(session)?.key;
  // A new API key remounts the shell, so no data that one key loaded is shown to the next.
  return key ? <Shell key={key} /> : <SignIn />;
}

function Shell() {
  const principal = useGet<Principal>('/api/v1/whoami', {}, RARE_POLL_MS);
  const main = useRef<HTMLElement>(null);
  return (
    <div class="shell">
      <button type="button" class="skip" onClick={() => main.current?.querySelector('h1')?.focus()}>
        Skip to the content
      </button>
      <Sidebar principal={principal.value} />
      <main ref={main}>
        <Disconnected />
        <Loaded from={principal}>
          {(value) => (
            <PrincipalContext.Provider value={value}>
              <CurrentView />
            </PrincipalContext.Provider>
          )}
        </Loaded>
      </main>
      <Toast />
    </div>
  );
}

function CurrentView() {
  const { view, id } = useRoute();
  if (id && (view === 'tasks' || view === 'sandboxes')) return <TaskView key={id} id={id} />;
  const Current = VIEWS.get(view) ?? NotFound;
  return <Current />;
}

function NotFound() {
  return (
    <View title="Not found">
      <Empty title="There is no such page">
        Check the address, or go to the <a href="#/">overview</a>.
      </Empty>
    </View>
  );
}

function Disconnected() {
  if (useStore(isConnected)) return null;
  return (
    <div class="notice warn disconnected" role="alert">
      <p>
        <strong>Disconnected.</strong> What you see may be out of date. Check your network, and that{' '}
        <code>cofferdam serve</code> is running; this page keeps trying.
      </p>
      <button type="button" onClick={refresh}>
        Try now
      </button>
    </div>
  );
}
