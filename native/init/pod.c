/* What only a pod needs: a way in for this program, the container's variables, and a test of the network. */
#include "init.h"
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

extern char **environ;

/* Copies this program, since the image that holds it may hold nothing else. */
int install(const char *target) {
  static char buffer[MAX_DATA];
  int from = open("/proc/self/exe", O_RDONLY), to = open(target, O_WRONLY | O_CREAT | O_TRUNC, 0755);
  ssize_t got = -1;
  while (from >= 0 && to >= 0 && (got = read(from, buffer, sizeof buffer)) > 0)
    if (write(to, buffer, (size_t)got) != got) break;
  if (got || close(to)) return perror("init: cannot install itself"), 1;
  return 0;
}

/*
 * The image's variables, under those that the server gave, under the task's. Those come from a Secret, each
 * wrapped in one of ours, so that any name will do and none can change how the bridge is started.
 */
void inherit_environment(char **given) {
  static const char WRAPPED[] = "COFFERDAM_ENV_";
  static char *empty[] = {NULL};
  char **inherited = environ;
  environ = empty;
  for (char **entry = inherited; *entry; entry++)
    if (strncmp(*entry, WRAPPED, sizeof WRAPPED - 1)) putenv(*entry);
  for (char **entry = given; *entry; entry++) putenv(*entry);
  for (char **entry = inherited; *entry; entry++)
    if (!strncmp(*entry, WRAPPED, sizeof WRAPPED - 1)) putenv(strchr(*entry, '=') + 1);
}

void tell_variable(const struct request *request) {
  const char *value = getenv(text_at(request, 0));
  send_frame(DONE, request->channel, value, value ? strnlen(value, MAX_DATA) : 0);
}

/* Holds up all else meanwhile, which is harmless before the first command. */
static int try_connecting(const struct sockaddr *address, socklen_t size, int milliseconds) {
  int fd = socket(address->sa_family, SOCK_STREAM, 0), error = ETIMEDOUT;
  if (fd < 0) return errno;
  fcntl(fd, F_SETFL, O_NONBLOCK);
  if (connect(fd, address, size) && errno != EINPROGRESS) error = errno;
  else if (poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, milliseconds) > 0)
    getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
  close(fd);
  return error;
}

void dial(const struct request *request) {
  int milliseconds = (int)number_at(request, 0), error = EINVAL;
  uint16_t port = htons((uint16_t)number_at(request, 1));
  struct sockaddr_in four = {.sin_family = AF_INET, .sin_port = port};
  struct sockaddr_in6 six = {.sin6_family = AF_INET6, .sin6_port = port};
  if (request->length == 8 + sizeof four.sin_addr) {
    memcpy(&four.sin_addr, request->payload + 8, sizeof four.sin_addr);
    error = try_connecting((struct sockaddr *)&four, sizeof four, milliseconds);
  } else if (request->length == 8 + sizeof six.sin6_addr) {
    memcpy(&six.sin6_addr, request->payload + 8, sizeof six.sin6_addr);
    error = try_connecting((struct sockaddr *)&six, sizeof six, milliseconds);
  }
  if (error) send_failure(request->channel, error);
  else send_frame(DONE, request->channel, NULL, 0);
}
