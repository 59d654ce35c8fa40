/** One page of a list. */
export interface Page<Item> {
  /** The items of this page, in the order of the list. */
  items: Item[];
  /** Pass this as `cursor` to get the next page. It is null on the last page. */
  nextCursor: string | null;
}
