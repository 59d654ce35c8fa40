#define _GNU_SOURCE
#include "relay.h"
#include "streams.h"
#include "wire.h"
#include <errno.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

static int open_port(uint16_t port, bool on_all_addresses) {
  int fd = socket(on_all_addresses ? AF_INET6 : AF_INET, SOCK_STREAM, 0);
  int failed;
  if (on_all_addresses && fd >= 0) {
    struct sockaddr_in6 any = {.sin6_family = AF_INET6, .sin6_port = htons(port)};
    setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
    failed = bind(fd, (struct sockaddr *)&any, sizeof any);
  } else {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port)};
    address.sin_addr.s_addr = htonl(on_all_addresses ? INADDR_ANY : INADDR_LOOPBACK);
    if (on_all_addresses) fd = socket(AF_INET, SOCK_STREAM, 0); /* This kernel has no IPv6. */
    failed = fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof address);
  }
  if (!failed && !listen(fd, 512)) return fd;
  int error = errno;
  close(fd);
  errno = error;
  return -1;
}

void handle_listen(const struct request *request) {
  uint16_t port = (uint16_t)number_at(request, 0);
  struct stream *listener = find_detached_listener(port);
  if (!listener) {
    if (!has_room_for_streams(1)) return send_failure(request->channel, EMFILE);
    int fd = open_port(port, number_at(request, 1));
    if (fd < 0) return send_failure(request->channel, errno);
    listener = add_stream(0, fd, ACCEPTS);
  }
  listener->channel = request->channel;
  send_frame(DONE, request->channel, NULL, 0);
}
