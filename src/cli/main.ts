import { CommanderError } from 'commander';
import { CofferdamError, codeOf } from '../primitives/errors.ts';
import { EXIT } from './exit-codes.ts';
import { say } from './print.ts';
import { buildProgram } from './program.ts';

let failureExitCode = 1;
const program = buildProgram();
for (const parent of [program, ...program.commands]) {
  parent.hook('preSubcommand', (_parent, command) => {
    // These two exit with the code of the user's command, so Cofferdam's own failure needs a distinct code.
    if (['run', 'exec'].includes(command.name())) failureExitCode = EXIT.ownError;
  });
}

async function reportError(error: unknown): Promise<void> {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : failureExitCode;
  } else if (codeOf(error) === 'EPIPE') {
    process.exitCode = EXIT.brokenPipe;
  } else {
    process.exitCode = failureExitCode;
    // A system error, such as a missing file, explains itself. Anything else is our bug.
    const isExpected = error instanceof CofferdamError || (error instanceof Error && 'syscall' in error);
    if (isExpected) await say(error.message);
    else console.error(error);
  }
}

/** If the event loop empties while the command is still waiting, the process must not exit with 0. */
function failUnfinished(): void {
  process.exitCode = failureExitCode;
}

process.once('beforeExit', failUnfinished);
program
  .parseAsync()
  .catch(reportError)
  .then(() => process.off('beforeExit', failUnfinished));
