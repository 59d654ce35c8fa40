#include "init.h"
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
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
  if (request->type >= KEEP && door < 0) die("a request is unknown");
  switch (request->type) {
  case DATA: case END: case CLOSE: case CREDIT: case DISCARD: case SETTLE: steer_stream(request); break;
  case READ: case WRITE: case LIST: case INSPECT: open_path(request); break;
  case FETCH: case STORE: case BROWSE: case STAT: case MKDIR: case MOVE: case REMOVE: serve_tree(request); break;
  case LAST_PID: tell_last_pid(request); break;
  case KILL: signal_command(request); break;
  case CONFINE: confine(request); break;
  case SPAWN: case KEEP: spawn(request); break;
  case RECALL: recall(request); break;
  case REJOIN: rejoin(request); break;
  case DIAL: dial(request); break;
  case VARIABLE: tell_variable(request); break;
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

static void begin_session(void) {
  reset_wire();
  shelve_streams();
  shelve_commands();
  send_numbers(READY, 0, &(uint32_t){VERSION}, 1);
}

/* With no arguments it serves one session. A pod runs `install PATH`, `wait SECONDS`, and `attach` for each. */
int main(int count, char **words) {
  if (count == 3 && !strcmp(words[1], "install")) return install(words[2]);
  if (count == 2 && !strcmp(words[1], "attach")) return attach();
  prepare();
  if (count == 3 && !strcmp(words[1], "wait")) open_door((unsigned)atoi(words[2]));
  else if (count == 1) begin_session();
  else die("its arguments are unknown");

  enum { REQUESTS, DEATHS, DOOR, STREAMS };
  static struct pollfd watched[STREAMS + MAX_STREAMS];
  watched[DEATHS] = (struct pollfd){.fd = deaths[0], .events = POLLIN};
  watched[DOOR] = (struct pollfd){.fd = door, .events = POLLIN};
  for (;;) {
    while (take_session()) begin_session();
    watched[REQUESTS] = (struct pollfd){.fd = door < 0 || bridge ? STDIN_FILENO : -1, .events = POLLIN};
    size_t streams = watch_streams(watched + STREAMS);
    if (poll(watched, (nfds_t)(STREAMS + streams), -1) < 0) continue;
    serve_streams(watched + STREAMS, streams);
    char notes[256];
    if (watched[DEATHS].revents && read(deaths[0], notes, sizeof notes) > 0) reap();
    if (watched[REQUESTS].revents) receive_requests(handle);
    if (watched[DOOR].revents) answer_door();
  }
}
