#define _GNU_SOURCE
#include "confine.h"
#include "fatal.h"
#include "wire.h"
#include <errno.h>
#include <string.h>
#include <sys/resource.h>
#ifdef __linux__
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#endif

int command_niceness;

static int lower_limit(int resource, rlim_t maximum) {
  struct rlimit limit;
  if (getrlimit(resource, &limit)) return -1;
  if (maximum > limit.rlim_max) maximum = limit.rlim_max;
  return setrlimit(resource, &(struct rlimit){maximum, maximum});
}

static int install_seccomp_filter(const char *bytes, size_t length) {
#ifdef __linux__
  static struct sock_filter filter[BPF_MAXINSNS];
  if (length > sizeof filter) die("a filter is too long");
  memcpy(filter, bytes, length);
  struct sock_fprog program = {(unsigned short)(length / sizeof *filter), filter};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program);
#else
  (void)bytes, (void)length;
  errno = ENOSYS;
  return -1;
#endif
}

void handle_confine(const struct request *request) {
  uint32_t max_processes = number_at(request, 0);
  command_niceness = (int)number_at(request, 1);
  if (lower_limit(RLIMIT_CORE, 0) || lower_limit(RLIMIT_NPROC, max_processes) ||
      install_seccomp_filter(request->payload + 8, request->length - 8))
    send_failure(request->channel, errno);
  else
    send_frame(DONE, request->channel, NULL, 0);
}
