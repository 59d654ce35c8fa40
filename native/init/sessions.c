#define _GNU_SOURCE
#include "sessions.h"
#include "fatal.h"
#include <arpa/inet.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <unistd.h>

enum { GREETING_TIMEOUT_MS = 1000 };

const struct sockaddr_un SESSION_ADDRESS = {.sun_family = AF_UNIX, .sun_path = "\0cofferdam-init"};
int session_listener = -1;
pid_t bridge_pid;

static struct session_greeting last_accepted;
static int pending_fd = -1;
static unsigned idle_timeout_seconds;

bool is_in_pod(void) { return session_listener >= 0; }

bool has_session(void) { return !is_in_pod() || bridge_pid; }

/*
 * Exits on a signal from outside the pod, whose sender has no process id here, or on the init's own alarm. A signal
 * from a command is ignored. No frame is sent, because the end of the pod must not be taken for its command's exit.
 */
static void exit_on_trusted_signal(int number, siginfo_t *sender, void *context) {
  (void)context;
  bool is_trusted = sender->si_code == SI_USER ? !sender->si_pid : number == SIGALRM;
  if (is_trusted) _exit(128 + number);
}

void listen_for_sessions(unsigned idle_seconds) {
  session_listener = socket(AF_UNIX, SOCK_STREAM, 0);
  if (session_listener < 0 ||
      bind(session_listener, (const struct sockaddr *)&SESSION_ADDRESS, sizeof SESSION_ADDRESS) ||
      listen(session_listener, 16))
    die("cannot wait for sessions");
  fcntl(session_listener, F_SETFD, FD_CLOEXEC);
  fcntl(session_listener, F_SETFL, O_NONBLOCK);
  struct sigaction action = {.sa_sigaction = exit_on_trusted_signal, .sa_flags = SA_SIGINFO | SA_RESTART};
  sigaction(SIGTERM, &action, NULL);
  if (idle_seconds) sigaction(SIGALRM, &action, NULL);
  idle_timeout_seconds = idle_seconds;
  reset_idle_timer();
}

void reset_idle_timer(void) {
  if (idle_timeout_seconds) alarm(idle_timeout_seconds);
}

/* The keys are compared in constant time, so that a command cannot guess the key byte by byte. */
static bool is_authorized(const struct session_greeting *greeting) {
  unsigned differences = 0;
  for (size_t i = 0; i < sizeof greeting->key; i++) differences |= greeting->key[i] ^ last_accepted.key[i];
  bool is_first = !last_accepted.bridge_pid;
  return is_first || (!differences && ntohl(greeting->fencing_token) >= ntohl(last_accepted.fencing_token));
}

void accept_session(void) {
  int fd = accept(session_listener, NULL, NULL);
  if (fd < 0) return;
  fcntl(fd, F_SETFL, O_NONBLOCK);
  struct session_greeting greeting;
  poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, GREETING_TIMEOUT_MS);
  if (read(fd, &greeting, sizeof greeting) != sizeof greeting || !is_authorized(&greeting)) {
    close(fd);
    return;
  }
  end_session();
  if (pending_fd >= 0) close(pending_fd);
  pending_fd = fd;
  last_accepted = greeting;
}

bool switch_to_pending_session(void) {
  if (pending_fd < 0) return false;
  dup2(pending_fd, STDIN_FILENO);
  dup2(pending_fd, STDOUT_FILENO);
  close(pending_fd);
  pending_fd = -1;
  bridge_pid = last_accepted.bridge_pid;
  return true;
}

void end_session(void) {
  shutdown(STDIN_FILENO, SHUT_RDWR);
  bridge_pid = 0;
}
