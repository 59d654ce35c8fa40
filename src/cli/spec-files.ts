import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { type Located, readDocuments } from '../api/documents.ts';
import { specSchema } from '../api/spec.ts';
import { CofferdamError, describeIssue, type Issue, messageOf } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';

const MAX_PROBLEMS = 20;

/** A spec that was read from a file, with what is needed to name its file and line in an error. */
export type SpecInFile = Located & { source: string };

/**
 * Reads the specs from the files, or from standard input. It validates all of them before any is sent, so that a
 * mistake on the last line leaves nothing half done.
 */
export async function readSpecs(files: string[]): Promise<SpecInFile[]> {
  if (files.length === 0 && process.stdin.isTTY)
    throw new CofferdamError('invalid', 'Name a file of tasks, or pipe one in.');
  const specs: SpecInFile[] = [];
  for (const file of files.length > 0 ? files : ['-']) {
    const source = file === '-' ? 'standard input' : file;
    const bytes = await (file === '-' ? buffer(process.stdin) : readFile(file)).catch((error) => {
      throw new CofferdamError('invalid', `${source} cannot be read: ${messageOf(error)}`);
    });
    const documents = await readDocuments(bytes, source);
    if (documents.length === 0) throw new CofferdamError('invalid', `${source} holds no task.`);
    for (const document of documents) specs.push({ ...document, source });
  }

  const problems: string[] = [];
  for (const spec of specs) {
    try {
      if (problems.length < MAX_PROBLEMS) validate(specSchema, spec.value);
    } catch (error) {
      if (!(error instanceof CofferdamError)) throw error;
      problems.push(...(error.issues ?? []).map((issue) => describeIssueInFile(spec, issue)));
    }
  }
  if (problems.length > 0)
    throw new CofferdamError('invalid', [...problems, 'Nothing was submitted.'].join('\n'));
  return specs;
}

/** Describes an issue, with the file and the line where it is. */
export function describeIssueInFile(spec: SpecInFile | undefined, issue: Issue): string {
  return `${spec?.source}, line ${spec?.lineOf(issue.path)}: ${describeIssue(issue)}`;
}
