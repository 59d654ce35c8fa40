import { useLayoutEffect } from 'preact/hooks';
import { messageOf } from '../api.ts';
import { signInError } from '../session.ts';
import { signIn } from '../sign-in.ts';
import { useStore } from '../store.ts';
import { Brand } from '../ui/icon.tsx';

function submit(event: SubmitEvent): void {
  event.preventDefault();
  const fields = new FormData(event.target as HTMLFormElement);
  signIn(`${fields.get('key')}`.trim(), fields.has('remember') ? 'browser' : 'tab').catch((error) =>
    signInError.set(messageOf(error)),
  );
}

export function SignIn() {
  const errorMessage = useStore(signInError);
  useLayoutEffect(() => {
    document.title = 'Sign in · Cofferdam';
  }, []);
  return (
    <main class="sign-in">
      <Brand />
      <form class="card form" method="post" onSubmit={submit}>
        <h1>Sign in</h1>
        {errorMessage && (
          <p class="notice bad" role="alert">
            {errorMessage}
          </p>
        )}
        <label>
          API key
          <input name="key" type="password" placeholder="cfd_…" autocomplete="off" required />
        </label>
        <label class="check">
          <input name="remember" type="checkbox" />
          Keep it in this browser, for all tabs
        </label>
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
      <small>
        No key at hand? <code>cofferdam dashboard</code> prints a link that signs in.
      </small>
    </main>
  );
}
