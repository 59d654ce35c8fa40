/*
 * This library is preloaded under a runsc from before February 2023, such as Debian 12's. That runsc rejects the
 * flag AT_NO_AUTOMOUNT, which coreutils 9 passes, so `ls -l` and `stat` fail. A sandbox has no automounts, so the
 * flag can be dropped.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

int statx(int directory, const char *path, int flags, unsigned mask, void *result) {
  return (int)syscall(SYS_statx, directory, path, flags & ~AT_NO_AUTOMOUNT, mask, result);
}
