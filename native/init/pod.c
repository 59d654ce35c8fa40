#define _GNU_SOURCE
#include "pod.h"
#include "wire.h"
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

extern char **environ;

int install_self(const char *target) {
  static char buffer[MAX_DATA_BYTES];
  int from = open("/proc/self/exe", O_RDONLY);
  int to = open(target, O_WRONLY | O_CREAT | O_TRUNC, 0755);
  ssize_t count = -1;
  while (from >= 0 && to >= 0 && (count = read(from, buffer, sizeof buffer)) > 0)
    if (write(to, buffer, (size_t)count) != count) break;
  if (count || close(to)) {
    perror("init: cannot install itself");
    return 1;
  }
  return 0;
}

void merge_pod_environment(char **from_server) {
  static const char TASK_PREFIX[] = "COFFERDAM_ENV_";
  static char *empty[] = {NULL};
  char **inherited = environ;
  environ = empty;
  for (char **entry = inherited; *entry; entry++)
    if (strncmp(*entry, TASK_PREFIX, sizeof TASK_PREFIX - 1)) putenv(*entry);
  for (char **entry = from_server; *entry; entry++) putenv(*entry);
  for (char **entry = inherited; *entry; entry++)
    if (!strncmp(*entry, TASK_PREFIX, sizeof TASK_PREFIX - 1)) putenv(strchr(*entry, '=') + 1);
}

void handle_get_env(const struct request *request) {
  const char *value = getenv(text_at(request, 0));
  send_frame(DONE, request->channel, value, value ? strnlen(value, MAX_DATA_BYTES) : 0);
}

/* Returns 0 if the connection was accepted, or else an errno. */
static int try_connecting(const struct sockaddr *address, socklen_t size, int timeout_ms) {
  int fd = socket(address->sa_family, SOCK_STREAM, 0);
  int error = ETIMEDOUT;
  if (fd < 0) return errno;
  fcntl(fd, F_SETFL, O_NONBLOCK);
  if (connect(fd, address, size) && errno != EINPROGRESS) error = errno;
  else if (poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, timeout_ms) > 0)
    getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
  close(fd);
  return error;
}

void handle_dial(const struct request *request) {
  int timeout_ms = (int)number_at(request, 0);
  int error = EINVAL;
  uint16_t port = htons((uint16_t)number_at(request, 1));
  struct sockaddr_in ipv4 = {.sin_family = AF_INET, .sin_port = port};
  struct sockaddr_in6 ipv6 = {.sin6_family = AF_INET6, .sin6_port = port};
  if (request->length == 8 + sizeof ipv4.sin_addr) {
    memcpy(&ipv4.sin_addr, request->payload + 8, sizeof ipv4.sin_addr);
    error = try_connecting((struct sockaddr *)&ipv4, sizeof ipv4, timeout_ms);
  } else if (request->length == 8 + sizeof ipv6.sin6_addr) {
    memcpy(&ipv6.sin6_addr, request->payload + 8, sizeof ipv6.sin6_addr);
    error = try_connecting((struct sockaddr *)&ipv6, sizeof ipv6, timeout_ms);
  }
  if (error) send_failure(request->channel, error);
  else send_frame(DONE, request->channel, NULL, 0);
}
