/** Selects one page of a list. */
export type PageQuery = {
  /** The most items that the page may have, from 1 to 1000. The default is 100. */
  limit?: number | undefined;
  /** The `nextCursor` of the previous page. By default the list starts at its first item. */
  cursor?: string | undefined;
};

/** One page of a list. `paginate` goes through all of the pages. */
export interface Page<Item> {
  /** The items of this page, in the order of the list. */
  items: Item[];
  /** Pass this as `cursor` to get the next page. It is null on the last page. */
  nextCursor: string | null;
}

/**
 * Iterates over all items of a list, across its pages. A page is fetched only when its first item is needed, so
 * leaving the loop fetches no more.
 *
 * @param list Fetches one page. It gets `query`, with the `cursor` of that page.
 * @param query The filter of the list. Its `limit` is the size of each page, and its `cursor` is where to start.
 * @throws Whatever `list` throws, once the items of the earlier pages have been yielded.
 * @example
 * for await (const task of paginate((query) => client.list(query), { state: 'dead' })) console.log(task.id);
 */
export async function* paginate<Item, const Query extends object = object>(
  list: (query: Query & Pick<PageQuery, 'cursor'>) => Promise<Page<Item>>,
  query: Query = {} as Query,
): AsyncGenerator<Item, void, undefined> {
  let page = await list({ ...query });
  yield* page.items;
  while (page.nextCursor !== null) {
    page = await list({ ...query, cursor: page.nextCursor });
    yield* page.items;
  }
}
