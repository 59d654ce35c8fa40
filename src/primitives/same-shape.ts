/** Makes every field required at every depth, so that a comparison also notices a missing optional field. */
type DeepRequired<Value> = Value extends (...args: never[]) => unknown
  ? Value
  : Value extends object
    ? { [Key in keyof Value]-?: DeepRequired<Value[Key]> }
    : Value;

type MutuallyAssignable<A, B> = [A, B] extends [B, A] ? true : false;

/** Is `true` if two types have the same fields with the same types, and otherwise `false`. */
export type SameShape<A, B> = MutuallyAssignable<[A, DeepRequired<A>], [B, DeepRequired<B>]>;

/** Fails to compile unless the condition is `true`. */
export type Assert<Condition extends true> = Condition;
