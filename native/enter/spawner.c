/*
 * Forking a server copies its page tables and stops its event loop, which costs about as much as a whole sandbox. So
 * the server starts this small process once, and this process starts the sandboxes.
 *
 * The server connects to an abstract socket, and sends a request: its length in four bytes, and then texts that each
 * end in a NUL. They are the request's id, the number of attachments, the attachments, and the arguments for `enter`.
 * An attachment is `f` and a path to open, or `d` and the data itself. Attachments become descriptors 3 and up, and the
 * connection becomes standard input and output.
 *
 * Each connection gets a monitor process, which starts the program and waits for it. The server hears on our standard
 * output, a line at a time, so that nothing in a box can forge a report:
 *
 *   listening
 *   started ID PID
 *   ended ID WAIT_STATUS ERROR_OUTPUT_IN_HEX
 */
#define _GNU_SOURCE
#include "spawner.h"
#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

enum { FIRST_ATTACHMENT = 3, MAX_REQUEST_BYTES = 4 << 20, MAX_ERROR_BYTES = 1900, STRAGGLER_WAIT_MS = 2000 };

/* A service manager signals every process of a service, but a box must end only when the server says so. */
static void handle_stop_signals(void (*handler)(int)) {
  signal(SIGHUP, handler);
  signal(SIGINT, handler);
  signal(SIGTERM, handler);
}

static void read_exactly(int fd, void *buffer, size_t length) {
  if (recv(fd, buffer, length, MSG_WAITALL) != (ssize_t)length) _exit(EXIT_SETUP_FAILED);
}

/* Gives the texts of a request, followed by a NULL. */
static char **read_request(int connection, int *count) {
  uint32_t length;
  read_exactly(connection, &length, sizeof length);
  char *bytes = length <= MAX_REQUEST_BYTES ? calloc(length + 1, 1) : NULL;
  char **texts = bytes ? calloc(length + 1, sizeof *texts) : NULL;
  if (!texts) _exit(EXIT_SETUP_FAILED);
  read_exactly(connection, bytes, length);
  *count = 0;
  for (char *text = bytes; text < bytes + length; text += strlen(text) + 1) texts[(*count)++] = text;
  if (*count < 2 || atoi(texts[1]) < 0 || atoi(texts[1]) > *count - 3) _exit(EXIT_SETUP_FAILED);
  return texts;
}

static void attach(const char *attachment, int target) {
  const char *value = attachment + 1;
  size_t length = strlen(value);
  bool is_file = attachment[0] == 'f';
  int fd = is_file ? open(value, O_RDONLY) : memfd_create("attachment", 0);
  if (fd < 0 || (!is_file && pwrite(fd, value, length, 0) != (ssize_t)length))
    err(EXIT_SETUP_FAILED, "cannot open %s", is_file ? value : "an attachment");
  if (fd != target && (dup2(fd, target) < 0 || close(fd))) err(EXIT_SETUP_FAILED, "cannot pass a descriptor");
}

/* The pipe closes once the program and all that it started are gone, so this gives those a moment to go too. */
static void report_end(const char *id, int status, int errors) {
  char line[2 * MAX_ERROR_BYTES + 64];
  int length = snprintf(line, 64, "ended %.20s %d ", id, status);
  unsigned char bytes[512];
  size_t room = MAX_ERROR_BYTES;
  struct pollfd polled = {.fd = errors, .events = POLLIN};
  while (room > 0 && poll(&polled, 1, STRAGGLER_WAIT_MS) > 0) {
    ssize_t count = read(errors, bytes, sizeof bytes);
    if (count <= 0) break;
    for (ssize_t i = 0; i < count && room > 0; i++, room--) length += sprintf(line + length, "%02x", bytes[i]);
  }
  line[length++] = '\n';
  /* This is one short write, so the lines of different monitors cannot mix. */
  _exit(write(STDOUT_FILENO, line, (size_t)length) < 0);
}

/* Returns only in the program's process. */
static char **start_and_monitor(int connection, int *argc) {
  int count, errors[2], status = EXIT_SETUP_FAILED << 8;
  char **texts = read_request(connection, &count);
  int attachment_count = atoi(texts[1]);
  /* Nothing reads the pipe until the program has ended, so a write to a full one must fail and not wait. */
  if (pipe2(errors, O_NONBLOCK)) _exit(EXIT_SETUP_FAILED);
  signal(SIGCHLD, SIG_DFL);
  pid_t pid = fork();
  if (pid == 0) {
    handle_stop_signals(SIG_DFL);
    setsid();
    dup2(connection, STDIN_FILENO);
    dup2(connection, STDOUT_FILENO);
    dup2(errors[1], STDERR_FILENO);
    close(connection), close(errors[0]), close(errors[1]);
    for (int i = 0; i < attachment_count; i++) attach(texts[2 + i], FIRST_ATTACHMENT + i);
    /* As in `main`, the text before the first argument is skipped. */
    *argc = count - 1 - attachment_count;
    texts[1 + attachment_count] = "enter";
    return texts + 1 + attachment_count;
  }
  if (pid < 0) dprintf(errors[1], "cannot start a process: %m");
  else dprintf(STDOUT_FILENO, "started %.20s %d\n", texts[0], pid);
  close(connection), close(errors[1]);
  if (pid > 0) waitpid(pid, &status, 0);
  report_end(texts[0], status, errors[0]);
  return NULL;
}

static int listen_on(const char *name) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  /* Node's libuv pads an abstract name with NULs in some versions only, so the name fills the whole address. */
  if (strlen(name) != sizeof address.sun_path - 1) errx(EXIT_SETUP_FAILED, "bad arguments");
  memcpy(address.sun_path + 1, name, sizeof address.sun_path - 1);
  int listener = socket(AF_UNIX, SOCK_STREAM, 0);
  if (listener < 0 || bind(listener, (struct sockaddr *)&address, sizeof address) || listen(listener, SOMAXCONN))
    err(EXIT_SETUP_FAILED, "cannot listen");
  return listener;
}

/* Any process in the same network namespace can connect to an abstract socket. */
static bool is_from(int connection, pid_t server) {
  struct ucred peer;
  socklen_t size = sizeof peer;
  return !getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &size) && peer.pid == server;
}

char **serve_spawn_requests(const char *socket_name, int *argc) {
  pid_t server = getppid(), spawner = getpid();
  int listener = listen_on(socket_name);
  handle_stop_signals(SIG_IGN);
  signal(SIGCHLD, SIG_IGN); /* This has the kernel reap the monitors. */
  dprintf(STDOUT_FILENO, "listening\n");
  for (struct pollfd polled[] = {{.fd = STDIN_FILENO, .events = POLLIN}, {.fd = listener, .events = POLLIN}};;) {
    if (poll(polled, 2, -1) < 0) continue;
    if (polled[0].revents) exit(0);
    int connection = accept(listener, NULL, NULL);
    if (connection < 0) continue;
    if (is_from(connection, server) && fork() == 0) {
      /* A monitor dies with us, and a sandbox with its monitor. */
      if (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != spawner) _exit(EXIT_SETUP_FAILED);
      close(listener);
      return start_and_monitor(connection, argc);
    }
    close(connection);
  }
}
