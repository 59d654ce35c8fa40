import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { compileFilter } from '../../src/runtimes/shared/seccomp/compile.ts';
import { SANDBOX_RULES } from '../../src/runtimes/shared/seccomp/rules.ts';
import {
  ARCHITECTURES,
  DENIED_SYSCALLS,
  HIGHEST_KNOWN_SYSCALL,
  SYSCALL_NUMBERS,
} from '../../src/runtimes/shared/seccomp/syscalls.ts';

/** Runs a filter as the kernel would, so that the filter for the other architecture is tested too. */
function verdict(filter, architecture, call, ...args) {
  const data = Buffer.alloc(64);
  data.writeUInt32LE(call, 0);
  data.writeUInt32LE(architecture, 4);
  for (const [i, value] of args.entries()) data.writeBigUInt64LE(BigInt(value), 16 + 8 * i);
  let loaded = 0;
  for (let at = 0; ; at += 8) {
    const code = filter.readUInt16LE(at);
    const operand = filter.readUInt32LE(at + 4);
    if (code === 0x06) return { 32767: 'allow', 32768: 'kill' }[operand >>> 16] ?? operand & 0xffff;
    if (code === 0x20) loaded = data.readUInt32LE(operand);
    else if (code === 0x05) at += 8 * operand;
    else {
      const isTrue = { 21: loaded === operand, 37: loaded > operand, 69: loaded & operand }[code];
      at += 8 * filter[at + (isTrue ? 2 : 3)];
    }
  }
}

const HEADERS = {
  x64: '/usr/include/x86_64-linux-gnu/asm/unistd_64.h',
  arm64: '/usr/include/asm-generic/unistd.h',
};

describe.each(process.arch === 'x64' ? ['x64', 'arm64'] : ['arm64'])('the filter for %s', (name) => {
  const { audit, column } = ARCHITECTURES[name];
  const filter = compileFilter(SANDBOX_RULES, 'x64', 'arm64');
  const call = (syscall, ...args) => verdict(filter, audit, SYSCALL_NUMBERS[syscall][column], ...args);

  test("numbers each call as the kernel's headers do", () => {
    const header = readFileSync(HEADERS[name], 'utf8');
    for (const [syscall, numbers] of Object.entries(SYSCALL_NUMBERS)) {
      const number = new RegExp(`#define __NR(?:3264)?_${syscall}\\s+(\\d+)`).exec(header)?.[1];
      if (number) expect([syscall, numbers[column]]).toEqual([syscall, Number(number)]);
      // Older headers lack the newest calls, which are numbered alike everywhere.
      else if (numbers[column]) expect([syscall, numbers[column]]).toEqual([syscall, numbers[1 - column]]);
    }
  });

  test('denies the listed calls and the unknown ones, and no others', () => {
    const denied = new Set(Object.values(DENIED_SYSCALLS).map((numbers) => numbers[column]));
    const withRules = new Set(Object.values(SYSCALL_NUMBERS).map((numbers) => numbers[column]));
    for (let number = 0; number <= HIGHEST_KNOWN_SYSCALL; number++) {
      if (denied.has(number)) expect(verdict(filter, audit, number)).toBe(1);
      else if (!withRules.has(number)) expect(verdict(filter, audit, number)).toBe('allow');
    }
    expect(verdict(filter, audit, HIGHEST_KNOWN_SYSCALL + 1)).toBe(38);
    expect(verdict(filter, audit, 0x40000000 + 165)).toBe(38);
    expect(verdict(filter, 0x40000003, 1)).toBe('kill');
  });

  test('looks at arguments, and is not fooled by their upper halves', () => {
    expect([call('clone', 0x11), call('clone', 0x10000011), call('clone3')]).toEqual(['allow', 1, 38]);
    expect([
      call('socket', 2),
      call('socket', 16, 3, 0),
      call('socket', 16, 3, 12),
      call('socket', 40),
    ]).toEqual(['allow', 'allow', 97, 97]);
    expect([call('ioctl', 0, 0x5401), call('ioctl', 0, 0x1_0000_5412)]).toEqual(['allow', 1]);
    expect([call('kill', 2, 9), call('kill', 0x1_0000_0001, 9)]).toEqual(['allow', 1]);
    expect([call('fcntl', 3, 10, 29), call('fcntl', 3, 10, 9), call('fcntl', 3, 4, 9)]).toEqual([
      'allow',
      1,
      'allow',
    ]);
  });
});
