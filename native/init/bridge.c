#define _GNU_SOURCE
#include "bridge.h"
#include "protocol.h"
#include "sessions.h"
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

/* One direction of the bridge. The bytes from `start` to `end` have been read, and not yet written. */
struct direction {
  int from, to;
  size_t start, end;
  char bytes[MAX_DATA_BYTES];
};

static bool is_empty(const struct direction *direction) { return direction->start == direction->end; }

/* Does one read or one write, and returns false once the connection has ended. */
static bool copy_some(struct direction *direction) {
  bool should_read = is_empty(direction);
  ssize_t count = should_read
                      ? read(direction->from, direction->bytes, sizeof direction->bytes)
                      : write(direction->to, direction->bytes + direction->start, direction->end - direction->start);
  if (count <= 0) return count < 0 && (errno == EAGAIN || errno == EINTR);
  if (should_read) {
    direction->start = 0;
    direction->end = (size_t)count;
  } else {
    direction->start += (size_t)count;
  }
  return true;
}

static int fail(const char *message) {
  perror(message);
  return 1;
}

int run_bridge(void) {
#ifdef __linux__
  if (prctl(PR_SET_DUMPABLE, 0)) return fail("init: cannot hide from commands");
#endif
  for (int number = 1; number < NSIG; number++) signal(number, SIG_IGN);
  struct session_greeting greeting = {.bridge_pid = getpid()};
  for (size_t received = 0, expected = offsetof(struct session_greeting, bridge_pid); received < expected;) {
    ssize_t count = read(STDIN_FILENO, (char *)&greeting + received, expected - received);
    if (count <= 0) return 1;
    received += (size_t)count;
  }
  int init_fd = socket(AF_UNIX, SOCK_STREAM, 0);
  if (connect(init_fd, (const struct sockaddr *)&SESSION_ADDRESS, sizeof SESSION_ADDRESS) ||
      write(init_fd, &greeting, sizeof greeting) < 0)
    return fail("init: cannot attach");
  /* The init may itself be waiting to write to the bridge, so a blocking write to the init could deadlock. */
  fcntl(init_fd, F_SETFL, O_NONBLOCK);

  static struct direction directions[2];
  directions[0].from = STDIN_FILENO;
  directions[0].to = init_fd;
  directions[1].from = init_fd;
  directions[1].to = STDOUT_FILENO;
  for (;;) {
    struct pollfd polled[2];
    for (int i = 0; i < 2; i++) {
      if (is_empty(&directions[i])) polled[i] = (struct pollfd){.fd = directions[i].from, .events = POLLIN};
      else polled[i] = (struct pollfd){.fd = directions[i].to, .events = POLLOUT};
    }
    if (poll(polled, 2, -1) < 0) continue;
    for (int i = 0; i < 2; i++)
      if (polled[i].revents && !copy_some(&directions[i])) return 0;
  }
}
