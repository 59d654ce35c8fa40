/*
 * The init is the first process of every box. It takes requests on standard input and answers on standard output;
 * src/runtimes/shared/init/frames.ts explains the protocol. It holds no policy. When its input ends, it kills
 * everything that it started and exits. In a pod it waits for the next session instead.
 *
 * A module uses only the modules below it in this list. test/native/layers.test.ts reads the list and checks that.
 *
 *   main              the event loop, which routes each request to its handler
 *   processes         starts, reaps and kills commands
 *   reattach          the command that a later session can take over
 *   confine           resource limits and the seccomp filter
 *   pod               installing, the container's variables, and testing the network
 *   box_files         file calls on any path of a live sandbox
 *   workspace_files   file calls beneath the workspace
 *   relay             the ports whose connections go to the server
 *   streams           copies bytes between channels and descriptors, with flow control
 *   listing           encodes the entries of a folder
 *   wire              reads and writes frames
 *   bridge            the separate process that carries a session into a pod
 *   sessions          accepts one session after another, in a pod
 *   fatal             exits, after cleaning up
 *   protocol          constants only
 */
#define _GNU_SOURCE
#include "box_files.h"
#include "bridge.h"
#include "confine.h"
#include "fatal.h"
#include "pod.h"
#include "processes.h"
#include "reattach.h"
#include "relay.h"
#include "sessions.h"
#include "streams.h"
#include "wire.h"
#include "workspace_files.h"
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

/* The handler of SIGCHLD writes to this pipe, to wake the event loop. */
static int child_exit_pipe[2];

static void on_child_exit(int number) {
  int saved = errno;
  ssize_t ignored = write(child_exit_pipe[1], &number, 1); /* A full pipe wakes the loop just as well. */
  (void)ignored;
  errno = saved;
}

static void handle_request(const struct request *request) {
  if (request->type >= SPAWN_REATTACHABLE && !is_in_pod()) die("a request is unknown");
  switch (request->type) {
  case DATA: case END: case CLOSE: case CREDIT: case DISCARD: case END_OUTPUT: handle_stream_frame(request); break;
  case READ: case WRITE: case LIST: case READ_CONTAINER_FILE: handle_workspace_file(request); break;
  case READ_ABSOLUTE: case WRITE_ABSOLUTE: case LIST_ABSOLUTE:
  case STAT: case MKDIR: case MOVE: case REMOVE: handle_box_file(request); break;
  case LAST_PID: handle_last_pid(request); break;
  case KILL: handle_kill(request); break;
  case CONFINE: handle_confine(request); break;
  case SPAWN: case SPAWN_REATTACHABLE: handle_spawn(request); break;
  case RESUME_STATE: handle_resume_state(request); break;
  case REJOIN: handle_rejoin(request); break;
  case DIAL: handle_dial(request); break;
  case GET_ENV: handle_get_env(request); break;
  case SIGNAL_ALL: handle_signal_all(request); break;
  case KILL_ALL: handle_kill_all(request); break;
  case LISTEN: handle_listen(request); break;
  default: die("a request is unknown");
  }
}

/* A descriptor that the server inherited, from a shell or a CI runner, would lead out of the sandbox. */
static void close_inherited_descriptors(void) {
  DIR *descriptors = opendir("/dev/fd");
  if (!descriptors) die("cannot list its descriptors");
  for (struct dirent *entry; (entry = readdir(descriptors));) {
    int fd = atoi(entry->d_name);
    if (fd > STDERR_FILENO && fd != dirfd(descriptors)) close(fd);
  }
  closedir(descriptors);
}

static void set_up_process(void) {
#ifdef __linux__
  /* Commands run as the init's user, so only this keeps them out of its memory and descriptors. */
  if (prctl(PR_SET_DUMPABLE, 0)) die("cannot hide from commands");
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  prctl(PR_SET_NAME, "cofferdam-init");
#endif
  close_inherited_descriptors();
  umask(022);
  if (pipe(child_exit_pipe)) die("cannot make a pipe");
  for (int end = 0; end < 2; end++) {
    fcntl(child_exit_pipe[end], F_SETFD, FD_CLOEXEC);
    fcntl(child_exit_pipe[end], F_SETFL, O_NONBLOCK);
  }
  /* A service manager signals every process of a service, but a box must end only when the server says so. */
  for (int number = 1; number < NSIG; number++) signal(number, SIG_IGN);
  struct sigaction action = {.sa_handler = on_child_exit, .sa_flags = SA_RESTART | SA_NOCLDSTOP};
  sigaction(SIGCHLD, &action, NULL);
}

static void begin_session(void) {
  discard_partial_request();
  detach_streams();
  detach_commands();
  send_numbers(READY, 0, &(uint32_t){PROTOCOL_VERSION}, 1);
}

/*
 * With no arguments, the init serves one session. A pod runs it three ways: `install PATH` copies it into the pod,
 * `wait IDLE_SECONDS` is the container's main process, and `attach` is the bridge of each session.
 */
int main(int argc, char **argv) {
  if (argc == 3 && !strcmp(argv[1], "install")) return install_self(argv[2]);
  if (argc == 2 && !strcmp(argv[1], "attach")) return run_bridge();
  set_clean_up(kill_all);
  set_up_process();
  if (argc == 3 && !strcmp(argv[1], "wait")) listen_for_sessions((unsigned)atoi(argv[2]));
  else if (argc == 1) begin_session();
  else die("its arguments are unknown");

  enum { REQUESTS, CHILD_EXITS, NEW_SESSIONS, FIRST_STREAM };
  static struct pollfd polled[FIRST_STREAM + MAX_STREAMS];
  polled[CHILD_EXITS] = (struct pollfd){.fd = child_exit_pipe[0], .events = POLLIN};
  polled[NEW_SESSIONS] = (struct pollfd){.fd = session_listener, .events = POLLIN};
  for (;;) {
    while (switch_to_pending_session()) begin_session();
    polled[REQUESTS] = (struct pollfd){.fd = has_session() ? STDIN_FILENO : -1, .events = POLLIN};
    size_t stream_count = prepare_stream_polls(polled + FIRST_STREAM);
    if (poll(polled, (nfds_t)(FIRST_STREAM + stream_count), -1) < 0) continue;
    serve_streams(polled + FIRST_STREAM, stream_count);
    char wakeups[256];
    if (polled[CHILD_EXITS].revents && read(child_exit_pipe[0], wakeups, sizeof wakeups) > 0) reap_children();
    if (polled[REQUESTS].revents) receive_requests(handle_request);
    if (polled[NEW_SESSIONS].revents) accept_session();
  }
}
