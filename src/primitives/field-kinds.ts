/**
 * Reads from a schema which types each field takes. YAML needs this, because there `007` may be a number or a name.
 */
import * as z from 'zod';

/** The alternative schemas that a value may match, without wrappers such as `optional` and `default`. */
export type Choices = z.core.$ZodType[];

export function choicesOf(schema: z.core.$ZodType): Choices {
  if (schema instanceof z.ZodUnion) return schema.options.flatMap(choicesOf);
  if (schema instanceof z.ZodPipe)
    return choicesOf(schema.in instanceof z.ZodTransform ? schema.out : schema.in);
  const { def } = schema._zod;
  return 'innerType' in def && def.innerType instanceof z.ZodType ? choicesOf(def.innerType) : [schema];
}

/** Gives the choices for a member of an object, or for an item of a list if `key` is a number. */
export function choicesAt(choices: Choices, key: string | number): Choices {
  return choices.flatMap((choice) => {
    if (typeof key === 'number') return choice instanceof z.ZodArray ? choicesOf(choice.element) : [];
    if (choice instanceof z.ZodRecord) return choicesOf(choice.valueType);
    return choice instanceof z.ZodObject && Object.hasOwn(choice.shape, key)
      ? choicesOf(choice.shape[key])
      : [];
  });
}

/**
 * Tells whether a field takes text, but no number or boolean. A list counts as text, because a setting may give
 * its items in one string.
 */
export function takesOnlyText(choices: Choices): boolean {
  const types = choices.map((choice) => choice._zod.def.type);
  if (types.includes('number') || types.includes('boolean')) return false;
  return types.includes('string') || types.includes('array');
}
