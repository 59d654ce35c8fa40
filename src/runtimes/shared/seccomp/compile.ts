import { type Condition, ERRNO, type SeccompRule } from './rules.ts';
import { ARCHITECTURES, type Architecture, HIGHEST_KNOWN, NUMBERS } from './syscalls.ts';

/** Classic BPF. A jump skips `ifTrue` or `ifFalse` instructions. */
type Instruction = [code: number, operand: number, ifTrue?: number, ifFalse?: number];

const [LOAD, SKIP, IF_EQUAL, IF_ABOVE, IF_ANY_BIT, RETURN] = [0x20, 0x05, 0x15, 0x25, 0x45, 0x06];
const [KILL_PROCESS, FAIL, ALLOW] = [0x80000000, 0x00050000, 0x7fff0000];
/** Offsets in `struct seccomp_data`. */
const [CALL, ARCHITECTURE, ARGUMENTS] = [0, 4, 16];

/** Any other architecture's calls, such as 32-bit ones, have other numbers, and kill the process. */
export function compileFilter(rules: SeccompRule[], ...architectures: Architecture[]): Buffer {
  const branches = architectures.flatMap((architecture): Instruction[] => {
    const { audit, column } = ARCHITECTURES[architecture];
    const body = judge(rules, column);
    return [[IF_EQUAL, audit, 1, 0], [SKIP, body.length], ...body];
  });
  const program: Instruction[] = [[LOAD, ARCHITECTURE], ...branches, [RETURN, KILL_PROCESS]];
  return Buffer.concat(program.map(encode));
}

function judge(rules: SeccompRule[], column: (typeof ARCHITECTURES)[Architecture]['column']): Instruction[] {
  return [
    [LOAD, CALL],
    [IF_ABOVE, HIGHEST_KNOWN, 0, 1],
    [RETURN, FAIL | ERRNO.ENOSYS],
    ...rules.flatMap(({ calls, errno, when = [] }): Instruction[] => {
      const refusal: Instruction[] = [[RETURN, FAIL | ERRNO[errno]]];
      const numbers = calls.flatMap((call) => NUMBERS[call][column] ?? []);
      return [[LOAD, CALL], ...ifOneOf(numbers, when.reduceRight(guarded, refusal))];
    }),
    [RETURN, ALLOW],
  ];
}

function guarded(body: Instruction[], condition: Condition): Instruction[] {
  const load: Instruction = [LOAD, ARGUMENTS + 8 * condition.argument];
  if ('is' in condition) return [load, ...ifOneOf(condition.is, body)];
  if ('hasAny' in condition) return [load, [IF_ANY_BIT, condition.hasAny, 0, body.length], ...body];
  const { isNot } = condition;
  const tests = isNot.map(
    (value, i): Instruction => [IF_EQUAL, value, isNot.length - 1 - i + body.length, 0],
  );
  return [load, ...tests, ...body];
}

function ifOneOf(values: number[], body: Instruction[]): Instruction[] {
  const last = values.length - 1;
  const tests = values.map(
    (value, i): Instruction => [IF_EQUAL, value, last - i, i === last ? body.length : 0],
  );
  return [...tests, ...body];
}

function encode([code, operand, ifTrue = 0, ifFalse = 0]: Instruction): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeUInt16LE(code, 0);
  bytes.writeUInt8(ifTrue, 2);
  bytes.writeUInt8(ifFalse, 3);
  bytes.writeUInt32LE(operand, 4);
  return bytes;
}
