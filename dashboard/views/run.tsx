import type { TaskSpec } from '../../src/api/spec.ts';
import type { Task } from '../../src/api/task.ts';
import { fetchJson } from '../api.ts';
import { usePrincipal } from '../principal.ts';
import { hrefOf } from '../route.ts';
import { session } from '../session.ts';
import { Store, useStore } from '../store.ts';
import { useAction } from '../ui/action.tsx';
import { View } from '../ui/layout.tsx';
import { Empty } from '../ui/states.tsx';

const LANGUAGES = {
  Python: { file: 'main.py', runner: ['python3', '-u'], example: 'print(6 * 7)' },
  JavaScript: { file: 'main.mjs', runner: ['node'], example: 'console.log(6 * 7);' },
  Shell: { file: 'main.sh', runner: ['sh'], example: 'echo $((6 * 7))' },
};

const EMPTY_DRAFT = {
  language: 'Python' as keyof typeof LANGUAGES,
  code: '',
  egress: 'none' as 'none' | 'public',
  timeout: '1m',
  image: '',
  outputs: '',
};
type Draft = typeof EMPTY_DRAFT;

/** The draft is kept outside the view, so that the user can come back from a run, fix the code and run it again. */
const draft = new Store(EMPTY_DRAFT);
session.watch(() => draft.set(EMPTY_DRAFT));

function specOf({ language, code, egress, timeout, image, outputs }: Draft): TaskSpec {
  const { file, runner } = LANGUAGES[language];
  return {
    type: 'untrusted',
    cmd: [...runner, file],
    files: { [file]: code },
    egress,
    timeout: timeout.trim() || undefined,
    image: image.trim() || undefined,
    outputs: outputs.match(/[^\s,]+/g) ?? undefined,
    maxRetries: 0,
  };
}

export function Run() {
  const { types } = usePrincipal();
  return (
    <View title="Run a snippet" note={<small>in a fresh sandbox, as an untrusted task</small>}>
      {types.includes('*') || types.includes('untrusted') ? (
        <Form />
      ) : (
        <Empty title="This key may not run untrusted tasks">
          Ask an admin for one that may: <code>cofferdam keys create --types untrusted</code>.
        </Empty>
      )}
    </View>
  );
}

function Form() {
  const values = useStore(draft);
  const [isBusy, act] = useAction();
  const fieldProps = (name: keyof Draft) => ({
    value: values[name],
    spellcheck: false,
    autocapitalize: 'off' as const,
    onInput: ({ currentTarget }: { currentTarget: { value: string } }) =>
      draft.set({ ...draft.value, [name]: currentTarget.value }),
  });
  function submit(event: SubmitEvent) {
    event.preventDefault();
    act(async () => {
      const { id } = await fetchJson<Task>('POST', '/api/v1/tasks', { body: specOf(draft.value) });
      location.assign(hrefOf('tasks', {}, id));
    });
  }

  return (
    <form class="card form" onSubmit={submit}>
      <label>
        Code
        <textarea
          {...fieldProps('code')}
          rows={14}
          required
          placeholder={LANGUAGES[values.language].example}
          onKeyDown={({ key, ctrlKey, metaKey, currentTarget }) => {
            if (key === 'Enter' && (ctrlKey || metaKey)) currentTarget.form?.requestSubmit();
          }}
        />
      </label>
      <div class="filters">
        <label>
          Language
          <select {...fieldProps('language')}>
            {Object.keys(LANGUAGES).map((name) => (
              <option key={name}>{name}</option>
            ))}
          </select>
        </label>
        <label>
          Network
          <select {...fieldProps('egress')}>
            <option value="none">None</option>
            <option value="public">Public internet</option>
          </select>
        </label>
        <label>
          Timeout
          <input {...fieldProps('timeout')} placeholder="Such as 30s" />
        </label>
        <label>
          Image
          <input {...fieldProps('image')} placeholder="The default" />
        </label>
        <label>
          Files to keep
          <input {...fieldProps('outputs')} placeholder="Such as *.csv" />
        </label>
      </div>
      <div class="line">
        <button type="submit" class="primary" aria-busy={isBusy}>
          Run
        </button>
        <small>or press Ctrl+Enter in the code</small>
      </div>
    </form>
  );
}
