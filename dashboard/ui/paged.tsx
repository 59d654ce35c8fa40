import type { ComponentChildren } from 'preact';
import type { Page } from '../../src/api/page.ts';
import { useGet } from '../poll.ts';
import { hrefWith, type Query, useRoute } from '../route.ts';
import { Empty, Loaded } from './states.tsx';

interface PagedProps<Item> {
  path: string;
  query?: Query;
  children(items: Item[]): ComponentChildren;
}

/** Shows one page of a list. Cursors only go forward, so the URL keeps every earlier cursor for "Previous". */
export function Paged<Item>({ path, query, children }: PagedProps<Item>) {
  const cursors = useRoute().query.page?.split('.') ?? [];
  const page = useGet<Page<Item>>(path, { ...query, limit: 50, cursor: cursors.at(-1) });
  const hrefAt = (pageCursors: string[]) => hrefWith({ page: pageCursors.join('.') });
  const isFirst = cursors.length === 0;
  return (
    <Loaded from={page}>
      {({ items, nextCursor }) => (
        <>
          {items.length > 0 || isFirst ? (
            children(items)
          ) : (
            <Empty title="Nothing is left on this page">
              Go to the <a href={hrefAt([])}>first</a>.
            </Empty>
          )}
          {(nextCursor || !isFirst) && (
            <footer>
              <small>Page {cursors.length + 1}</small>
              {cursors.length > 1 && <PageLink href={hrefAt([])}>First</PageLink>}
              {!isFirst && <PageLink href={hrefAt(cursors.slice(0, -1))}>Previous</PageLink>}
              {nextCursor && <PageLink href={hrefAt([...cursors, nextCursor])}>Next</PageLink>}
            </footer>
          )}
        </>
      )}
    </Loaded>
  );
}

function PageLink({ href, children }: { href: string; children: string }) {
  return (
    <a class="button" href={href}>
      {children}
    </a>
  );
}
