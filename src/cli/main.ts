import { CommanderError } from 'commander';
import { CofferdamError, codeOf } from '../primitives/errors.ts';
import { EXIT } from './exit-codes.ts';
import { say } from './print.ts';
import { buildProgram } from './program.ts';

let failure = 1;
const program = buildProgram();
for (const parent of [program, ...program.commands]) {
  parent.hook('preSubcommand', (_parent, command) => {
    // Under these, every lower code belongs to the command.
    if (['run', 'exec'].includes(command.name())) failure = EXIT.ownError;
  });
}

async function report(error: unknown): Promise<void> {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode && failure;
  } else if (codeOf(error) === 'EPIPE') {
    process.exitCode = EXIT.brokenPipe;
  } else {
    process.exitCode = failure;
    // A system error, such as a missing file, explains itself. Anything else is our bug.
    const isExpected = error instanceof CofferdamError || (error instanceof Error && 'syscall' in error);
    if (isExpected) await say(error.message);
    else console.error(error);
  }
}

/** If Node runs out of work while the command still waits, that must not pass for success. */
function failUnfinished(): void {
  process.exitCode = failure;
}

process.once('beforeExit', failUnfinished);
program
  .parseAsync()
  .catch(report)
  .then(() => process.off('beforeExit', failUnfinished));
