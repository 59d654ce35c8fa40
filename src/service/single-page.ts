import type { Page } from '../api/page.ts';

/** Wraps a list that is always returned whole, so that it has the same shape as the lists that are paged. */
export const singlePage = <Item>(items: Item[]): Page<Item> => ({ items, nextCursor: null });
