/*
 * Preloaded under a runsc from before February 2023, such as Debian 12's. It rejects AT_NO_AUTOMOUNT, which
 * coreutils 9 passes, so that `ls -l` and `stat` fail. A sandbox has no automounts, so the flag can go.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

int statx(int directory, const char *path, int flags, unsigned mask, void *result) {
  return (int)syscall(SYS_statx, directory, path, flags & ~AT_NO_AUTOMOUNT, mask, result);
}
