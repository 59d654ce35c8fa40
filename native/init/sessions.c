/*
 * In a pod, the init outlives its connection. Each session comes through a bridge: this same program, which
 * Kubernetes runs in the container to copy bytes between its own standard streams and the init's socket.
 *
 * Commands can reach that socket too. So a session starts with a key, which the first one sets before any
 * command has run, and with a turn, so that a server which was replaced cannot come back.
 */
#include "init.h"
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

enum { GREETING_MS = 1000 };

/* The server sends the key and the turn, and the bridge adds its own process id. */
struct greeting {
  unsigned char key[32];
  uint32_t turn;
  pid_t bridge;
};

static const struct sockaddr_un ADDRESS = {.sun_family = AF_UNIX, .sun_path = "\0cofferdam-init"};

int door = -1;
pid_t bridge;
static struct greeting latest;
static int next = -1;
static unsigned patience;

/* Leaves without a word: the end of the pod must not be taken for the exit of its command. */
static void obey(int number, siginfo_t *from, void *context) {
  (void)context;
  if (from->si_code == SI_USER ? !from->si_pid : number == SIGALRM) _exit(128 + number);
}

/* The init leaves when it has had no request for this long, unless that is 0. */
void open_door(unsigned seconds) {
  door = socket(AF_UNIX, SOCK_STREAM, 0);
  if (door < 0 || bind(door, (const struct sockaddr *)&ADDRESS, sizeof ADDRESS) || listen(door, 16))
    die("cannot wait for sessions");
  fcntl(door, F_SETFD, FD_CLOEXEC);
  fcntl(door, F_SETFL, O_NONBLOCK);
  struct sigaction leaving = {.sa_sigaction = obey, .sa_flags = SA_SIGINFO | SA_RESTART};
  sigaction(SIGTERM, &leaving, NULL);
  if (seconds) sigaction(SIGALRM, &leaving, NULL);
  patience = seconds;
  note_request();
}

void note_request(void) {
  if (patience) alarm(patience);
}

static bool is_welcome(const struct greeting *caller) {
  unsigned differences = 0;
  for (size_t i = 0; i < sizeof latest.key; i++) differences |= caller->key[i] ^ latest.key[i];
  return !latest.bridge || (!differences && ntohl(caller->turn) >= ntohl(latest.turn));
}

/* Ends the current session if the caller may have the next. That one begins between two turns of the loop. */
void answer_door(void) {
  int fd = accept(door, NULL, NULL);
  if (fd < 0) return;
  fcntl(fd, F_SETFL, O_NONBLOCK);
  struct greeting caller;
  poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, GREETING_MS);
  if (read(fd, &caller, sizeof caller) != sizeof caller || !is_welcome(&caller)) return (void)close(fd);
  hang_up();
  if (next >= 0) close(next);
  next = fd;
  latest = caller;
}

void hang_up(void) {
  shutdown(STDIN_FILENO, SHUT_RDWR);
  bridge = 0;
}

bool take_session(void) {
  if (next < 0) return false;
  dup2(next, STDIN_FILENO);
  dup2(next, STDOUT_FILENO);
  close(next);
  next = -1;
  bridge = latest.bridge;
  return true;
}

/* One direction of the bridge. The init may be writing while we are, so our writes to it never block. */
struct lane {
  int from, to;
  size_t start, end;
  char bytes[MAX_DATA];
};

static bool advance(struct lane *lane) {
  bool reads = lane->start == lane->end;
  ssize_t moved = reads ? read(lane->from, lane->bytes, sizeof lane->bytes)
                        : write(lane->to, lane->bytes + lane->start, lane->end - lane->start);
  if (moved <= 0) return moved < 0 && (errno == EAGAIN || errno == EINTR);
  if (reads) lane->start = 0, lane->end = (size_t)moved;
  else lane->start += (size_t)moved;
  return true;
}

int attach(void) {
#ifdef __linux__
  if (prctl(PR_SET_DUMPABLE, 0)) return perror("init: cannot hide from commands"), 1;
#endif
  for (int number = 1; number < NSIG; number++) signal(number, SIG_IGN);
  struct greeting greeting = {.bridge = getpid()};
  for (size_t got = 0, wanted = offsetof(struct greeting, bridge); got < wanted;) {
    ssize_t more = read(STDIN_FILENO, (char *)&greeting + got, wanted - got);
    if (more <= 0) return 1;
    got += (size_t)more;
  }
  int init = socket(AF_UNIX, SOCK_STREAM, 0);
  if (connect(init, (const struct sockaddr *)&ADDRESS, sizeof ADDRESS) || write(init, &greeting, sizeof greeting) < 0)
    return perror("init: cannot attach"), 1;
  fcntl(init, F_SETFL, O_NONBLOCK);

  static struct lane lanes[2];
  lanes[0].from = STDIN_FILENO, lanes[0].to = init;
  lanes[1].from = init, lanes[1].to = STDOUT_FILENO;
  for (;;) {
    struct pollfd watched[2];
    for (int i = 0; i < 2; i++) {
      bool reads = lanes[i].start == lanes[i].end;
      watched[i] = (struct pollfd){.fd = reads ? lanes[i].from : lanes[i].to, .events = reads ? POLLIN : POLLOUT};
    }
    if (poll(watched, 2, -1) < 0) continue;
    for (int i = 0; i < 2; i++)
      if (watched[i].revents && !advance(&lanes[i])) return 0;
  }
}
