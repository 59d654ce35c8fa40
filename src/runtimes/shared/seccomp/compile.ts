import { type ArgumentCondition, ERRNO, type SeccompRule } from './rules.ts';
import { ARCHITECTURES, type Architecture, HIGHEST_KNOWN_SYSCALL, SYSCALL_NUMBERS } from './syscalls.ts';

/** An instruction of classic BPF. A conditional jump skips `ifTrue` or `ifFalse` instructions. */
type Instruction = [code: number, operand: number, ifTrue?: number, ifFalse?: number];

// Operation codes.
const LOAD = 0x20;
const SKIP = 0x05;
const IF_EQUAL = 0x15;
const IF_ABOVE = 0x25;
const IF_ANY_BIT = 0x45;
const RETURN = 0x06;

// What a filter can return.
const KILL_PROCESS = 0x80000000;
const FAIL = 0x00050000;
const ALLOW = 0x7fff0000;

// Offsets in `struct seccomp_data`.
const SYSCALL_OFFSET = 0;
const ARCHITECTURE_OFFSET = 4;
const ARGUMENTS_OFFSET = 16;

/**
 * Compiles the rules into a seccomp filter for these architectures. A system call of any other architecture, such
 * as a 32-bit call, kills the process, because system calls are numbered differently there.
 */
export function compileFilter(rules: SeccompRule[], ...architectures: Architecture[]): Buffer {
  const branches = architectures.flatMap((architecture): Instruction[] => {
    const { audit, column } = ARCHITECTURES[architecture];
    const body = compileRules(rules, column);
    return [[IF_EQUAL, audit, 1, 0], [SKIP, body.length], ...body];
  });
  const program: Instruction[] = [[LOAD, ARCHITECTURE_OFFSET], ...branches, [RETURN, KILL_PROCESS]];
  return Buffer.concat(program.map(encode));
}

function compileRules(
  rules: SeccompRule[],
  column: (typeof ARCHITECTURES)[Architecture]['column'],
): Instruction[] {
  return [
    [LOAD, SYSCALL_OFFSET],
    [IF_ABOVE, HIGHEST_KNOWN_SYSCALL, 0, 1],
    [RETURN, FAIL | ERRNO.ENOSYS],
    ...rules.flatMap(({ calls, errno, when = [] }): Instruction[] => {
      const refusal: Instruction[] = [[RETURN, FAIL | ERRNO[errno]]];
      const numbers = calls.flatMap((call) => SYSCALL_NUMBERS[call][column] ?? []);
      return [[LOAD, SYSCALL_OFFSET], ...ifOneOf(numbers, when.reduceRight(ifCondition, refusal))];
    }),
    [RETURN, ALLOW],
  ];
}

/** Returns code that runs `body` if the condition holds, and skips it otherwise. */
function ifCondition(body: Instruction[], condition: ArgumentCondition): Instruction[] {
  const load: Instruction = [LOAD, ARGUMENTS_OFFSET + 8 * condition.argument];
  if ('is' in condition) return [load, ...ifOneOf(condition.is, body)];
  if ('hasAny' in condition) return [load, [IF_ANY_BIT, condition.hasAny, 0, body.length], ...body];
  const { isNot } = condition;
  const tests = isNot.map(
    (value, i): Instruction => [IF_EQUAL, value, isNot.length - 1 - i + body.length, 0],
  );
  return [load, ...tests, ...body];
}

/** Returns code that runs `body` if the loaded value is among `values`, and skips it otherwise. */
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
