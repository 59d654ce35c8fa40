/** The route is kept in the URL's fragment, so that ids reach no proxy's log and no route clashes with an API path. */
import { Store, useStore } from './store.ts';

export type Query = Record<string, string | number | boolean | undefined>;

export interface Route {
  view: string;
  id?: string;
  query: Partial<Record<string, string>>;
}

export function withQuery(path: string, query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== '');
  const search = `${new URLSearchParams(given.map(([name, value]) => [name, `${value}`]))}`;
  return search ? `${path}?${search}` : path;
}

export const hrefOf = (view: string, query?: Query, id?: string) =>
  withQuery(id === undefined ? `#/${view}` : `#/${view}/${encodeURIComponent(id)}`, query);

function parse(fragment: string): Route {
  const [, view = '', id, search] = /^#?\/?([^/?]*)(?:\/([^?]+))?\/?(?:\?(.*))?$/.exec(fragment) ?? [];
  const query = Object.fromEntries(new URLSearchParams(search));
  try {
    return { view, id: id && decodeURIComponent(id), query };
  } catch {
    return { view, id, query };
  }
}

export const route = new Store(parse(location.hash));
addEventListener('hashchange', () => route.set(parse(location.hash)));

export const useRoute = () => useStore(route);

/** Navigates to `href`, replacing the current entry in the tab's history. */
export function redirect(href: string): void {
  history.replaceState(null, '', href);
  route.set(parse(href));
}

/** Returns a link to the current view with a changed query. It leads to the first page unless `changes` has `page`. */
export function hrefWith(changes: Query): string {
  const { view, id, query } = route.value;
  return hrefOf(view, { ...query, page: undefined, ...changes }, id);
}
