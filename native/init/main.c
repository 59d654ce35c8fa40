#include "init.h"
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

static int deaths[2];

static void note_death(int number) {
  int saved = errno;
  ssize_t ignored = write(deaths[1], &number, 1); /* A full pipe wakes the loop just as well. */
  (void)ignored;
  errno = saved;
}

static void handle(const struct request *request) {
  switch (request->type) {
  case DATA: case END: case CLOSE: case CREDIT: case DISCARD: steer_stream(request); break;
  case READ: case WRITE: case LIST: open_path(request); break;
  case CONFINE: confine(request); break;
  case SPAWN: spawn(request); break;
  case SIGNAL: signal_all(request); break;
  case SWEEP: sweep(request); break;
  case LISTEN: listen_on(request); break;
  default: die("a request is unknown");
  }
}

/* A descriptor that the server was itself handed, by a shell or a CI runner, would lead out of the sandbox. */
static void close_inherited(void) {
  DIR *open = opendir("/dev/fd");
  if (!open) die("cannot list its descriptors");
  for (struct dirent *entry; (entry = readdir(open));) {
    int fd = atoi(entry->d_name);
    if (fd > STDERR_FILENO && fd != dirfd(open)) close(fd);
  }
  closedir(open);
}

static void prepare(void) {
#ifdef __linux__
  /* Commands share our user, so only this keeps them out of our memory and descriptors. */
  if (prctl(PR_SET_DUMPABLE, 0)) die("cannot hide from commands");
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  prctl(PR_SET_NAME, "cofferdam-init");
#endif
  close_inherited();
  umask(022);
  if (pipe(deaths)) die("cannot make a pipe");
  for (int end = 0; end < 2; end++) {
    fcntl(deaths[end], F_SETFD, FD_CLOEXEC);
    fcntl(deaths[end], F_SETFL, O_NONBLOCK);
  }
  /* A service manager signals every process of a service; ours end when the server says so. */
  for (int number = 1; number < NSIG; number++) signal(number, SIG_IGN);
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = note_death, .sa_flags = SA_RESTART | SA_NOCLDSTOP}, NULL);
}

int main(void) {
  prepare();
  send_numbers(READY, 0, &(uint32_t){VERSION}, 1);

  static struct pollfd watched[2 + MAX_STREAMS];
  watched[0] = (struct pollfd){.fd = STDIN_FILENO, .events = POLLIN};
  watched[1] = (struct pollfd){.fd = deaths[0], .events = POLLIN};
  for (;;) {
    size_t streams = watch_streams(watched + 2);
    if (poll(watched, (nfds_t)(2 + streams), -1) < 0) continue;
    serve_streams(watched + 2, streams);
    char notes[256];
    if (watched[1].revents && read(deaths[0], notes, sizeof notes) > 0) reap();
    if (watched[0].revents) receive_requests(handle);
  }
}
