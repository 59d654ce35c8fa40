/**
 * Passes the text of flags to the API, which parses and validates text as it does a URL's query. So `--limit 5` may
 * fill a numeric field, and a bad value gets the API's own error. The names of the fields are still type-checked.
 */
export function asApiInput<Input extends object>(
  fields: NoInfer<{ [Name in keyof Input]: Input[Name] | string }>,
): Input {
  return fields as Input;
}
