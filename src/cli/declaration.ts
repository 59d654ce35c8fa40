/**
 * A command is two files in `commands/`. `NAME.declaration.ts` describes its arguments and flags as plain data, and
 * loads at every start. `NAME.ts` exports a function with the command's name, and loads only when the command runs.
 * The types here derive that function's parameters from the declaration, so the two files cannot disagree.
 */
import { type Command, Option } from 'commander';
import { COMMON_FLAGS } from './shared-flags.ts';

interface FlagDetails {
  help: string;
  /** The value when the flag is not given. By default there is none. */
  default?: string;
  /** Whether the flag may be given several times, which makes its value a list. The default is false. */
  repeatable?: true;
}

/** A key is a flag in Commander's syntax, such as `-o, --output <pattern>`. A string value is the flag's help. */
export type FlagDeclarations = Record<string, string | FlagDetails>;

interface CommandDeclaration {
  description: string;
  /** The positional arguments in Commander's syntax, such as `<id> [file]`. By default there are none. */
  arguments?: string;
  /** The flags that the command has besides `COMMON_FLAGS`. By default there are none. */
  flags?: FlagDeclarations;
  /** A second name for the command. By default there is none. */
  alias?: string;
  /** The usage line of the help. By default Commander writes it. */
  usage?: string;
  /** Whether flags after the first argument are taken as arguments too. The default is false. */
  passThrough?: true;
}

/** A key is a command's name. The help lists the commands in this order. */
export type CommandDeclarations = Record<string, CommandDeclaration>;

type CamelCase<Name> = Name extends `${infer Head}-${infer Tail}`
  ? `${Head}${Capitalize<CamelCase<Tail>>}`
  : Name;

/** Turns `--output-dir <path>` into `outputDir`, as Commander does. */
type FlagName<Syntax> = `${Syntax & string} ` extends `${string}--${infer Name} ${string}`
  ? CamelCase<Name>
  : never;

/** `<value>` is a required value, `[value]` is an optional one, and a flag with neither is a switch. */
type SingleFlagValue<Syntax> = Syntax extends `${string}>`
  ? string
  : Syntax extends `${string}]`
    ? string | true
    : boolean;

type FlagValue<Syntax, Details> = Details extends { repeatable: true } ? string[] : SingleFlagValue<Syntax>;

/** The values that Commander parses for these flags. Only a flag with a default is sure to have a value. */
export type FlagValues<Flags> = {
  [Syntax in keyof Flags as FlagName<Syntax>]?: FlagValue<Syntax, Flags[Syntax]>;
} & {
  [Syntax in keyof Flags as Flags[Syntax] extends { default: string } ? FlagName<Syntax> : never]: string;
};

export type CommonOptions = FlagValues<typeof COMMON_FLAGS>;

/** The options that a declared command receives. */
export type OptionsOf<Declaration> = CommonOptions &
  (Declaration extends { flags: infer Flags } ? FlagValues<Flags> : unknown);

type ArgumentValue<Syntax> = Syntax extends `${string}...${string}`
  ? string[]
  : Syntax extends `<${string}>`
    ? [string]
    : [string?];

/** Turns `<id> [file]` into `[string, string?]`. */
type ArgumentValues<Syntax> = Syntax extends `${infer First} ${infer Rest}`
  ? [...ArgumentValue<First>, ...ArgumentValues<Rest>]
  : ArgumentValue<Syntax>;

type ArgumentsOf<Declaration> = Declaration extends { arguments: infer Syntax } ? ArgumentValues<Syntax> : [];

/** If a command's function resolves to a number, that number is the exit code. */
type CommandFunction<Arguments, Values> = (args: Arguments, options: Values) => Promise<unknown>;

type CommandModule<Declarations> = {
  [Name in keyof Declarations]: CommandFunction<
    ArgumentsOf<Declarations[Name]>,
    OptionsOf<Declarations[Name]>
  >;
};

/** Adds the declared commands to `parent`. `load` imports their code, and is called only when one of them runs. */
export function addCommands<Declarations extends CommandDeclarations>(
  parent: Command,
  declarations: Declarations,
  load: () => Promise<NoInfer<CommandModule<Declarations>>>,
): void {
  for (const [name, declaration] of Object.entries(declarations)) {
    const command = addCommand(parent, name, declaration);
    command.action(async () => {
      // Commander has parsed the command line by the same declaration that the function's types come from.
      const run = (await load())[name] as CommandFunction<unknown, unknown>;
      const exitCode = await run(command.args, command.opts());
      if (typeof exitCode === 'number') process.exitCode = exitCode;
    });
  }
}

function addCommand(parent: Command, name: string, declaration: CommandDeclaration): Command {
  const command = parent.command(name).description(declaration.description);
  if (declaration.arguments) command.arguments(declaration.arguments);
  if (declaration.alias) command.alias(declaration.alias);
  if (declaration.usage) command.usage(declaration.usage);
  if (declaration.passThrough) command.passThroughOptions();
  const flags: FlagDeclarations = { ...COMMON_FLAGS, ...declaration.flags };
  for (const [syntax, details] of Object.entries(flags))
    command.addOption(toOption(syntax, typeof details === 'string' ? { help: details } : details));
  return command;
}

function toOption(syntax: string, details: FlagDetails): Option {
  const option = new Option(syntax, details.help).default(details.default);
  if (details.repeatable) option.argParser((value, earlier: string[] = []) => [...earlier, value]);
  return option;
}
