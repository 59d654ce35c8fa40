/** Each filter control shows and sets one parameter of the view's URL. */
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { hrefWith, redirect, useRoute } from '../route.ts';

interface FilterProps {
  name: string;
  label: string;
}

/** The choices of a filter. The value '' removes the parameter from the URL. */
type FilterOptions = [value: string, label: string][];

export function Tabs({ name, label, options }: FilterProps & { options: FilterOptions }) {
  const current = useRoute().query[name] ?? '';
  return (
    <nav class="tabs" aria-label={label}>
      {options.map(([value, text]) => (
        <a key={value} href={hrefWith({ [name]: value })} aria-current={value === current}>
          {text}
        </a>
      ))}
    </nav>
  );
}

export function Choice({ name, label, options }: FilterProps & { options: FilterOptions }) {
  return (
    <label>
      {label}
      <select
        value={useRoute().query[name] ?? ''}
        onChange={({ currentTarget }) => redirect(hrefWith({ [name]: currentTarget.value }))}
      >
        {options.map(([value, text]) => (
          <option key={value} value={value}>
            {text}
          </option>
        ))}
      </select>
    </label>
  );
}

const TYPING_PAUSE_MS = 300;

/** A text filter, which is applied when the user pauses in typing. */
export function Search({ name, label, hint }: FilterProps & { hint?: string }) {
  const applied = useRoute().query[name] ?? '';
  const [typed, setTyped] = useState(applied);
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => setTyped(applied), [applied]);
  useEffect(() => {
    if (typed === applied) return;
    const timer = setTimeout(() => {
      if (input.current?.isConnected) redirect(hrefWith({ [name]: typed }));
    }, TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [name, typed, applied]);
  return (
    <label>
      {label}
      <input
        ref={input}
        type="search"
        value={typed}
        placeholder={hint}
        autocapitalize="off"
        spellcheck={false}
        onInput={({ currentTarget }) => setTyped(currentTarget.value)}
      />
    </label>
  );
}
