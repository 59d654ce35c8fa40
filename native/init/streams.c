/* Carries bytes between channels and descriptors: pipes, files, folders and relayed connections. */
#include "init.h"
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* Connections leave this many places free, so that a flood of them cannot block commands or files. */
enum { RESERVED = 256, MAX_ENTRY = 2048 };

static struct stream {
  uint32_t channel;
  int fd, uses; /* A stream with no use left is closed. */
  DIR *directory;
  size_t credit; /* How much the server will still take. */
  char *pending; /* What the server sent and the descriptor has not taken yet. */
  size_t held;
  bool ending, discarding;
} streams[MAX_STREAMS];
static size_t count;

bool has_room(size_t wanted) { return count + wanted <= MAX_STREAMS; }

void add_stream(uint32_t channel, int fd, int uses) {
  fcntl(fd, F_SETFD, FD_CLOEXEC);
  fcntl(fd, F_SETFL, O_NONBLOCK);
  DIR *directory = uses & LISTS ? fdopendir(fd) : NULL;
  char *pending = uses & WRITES ? malloc(WINDOW) : NULL;
  if ((uses & LISTS && !directory) || (uses & WRITES && !pending)) die("out of memory");
  streams[count++] = (struct stream){channel, fd, uses, directory, WINDOW, pending, 0, false, false};
}

static void release(struct stream *stream) {
  if (stream->directory) closedir(stream->directory);
  else close(stream->fd);
  free(stream->pending);
  *stream = streams[--count];
}

/* What was sent with an end is still delivered. Without one, a socket's peer must not take the cut for an end. */
static void abandon(struct stream *stream) {
  if (stream->ending && stream->uses & WRITES) {
    stream->uses = WRITES;
    return;
  }
  if (!stream->ending) setsockopt(stream->fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
  release(stream);
}

void steer_stream(const struct request *request) {
  struct stream *stream = streams;
  while (stream < streams + count && stream->channel != request->channel) stream++;
  if (stream == streams + count) return; /* It closed while this frame was on its way. */

  if (request->type == CLOSE) abandon(stream);
  else if (request->type == CREDIT) stream->credit += number_at(request, 0);
  else if (request->type == DISCARD) stream->discarding = true;
  else if (!(stream->uses & WRITES)) die("a channel takes no input");
  else if (request->type == END) stream->ending = true;
  else if (request->length > WINDOW - stream->held) die("a channel is over its credit");
  else {
    memcpy(stream->pending + stream->held, request->payload, request->length);
    stream->held += request->length;
  }
}

size_t watch_streams(struct pollfd *watched) {
  for (size_t i = 0; i < count; i++) {
    const struct stream *s = &streams[i];
    bool reads = (s->uses & READS && (s->credit || s->discarding)) ||
                 (s->uses & LISTS && s->credit >= MAX_ENTRY) || (s->uses & ACCEPTS && has_room(RESERVED));
    bool writes = s->uses & WRITES && (s->held || s->ending);
    short events = (short)((reads ? POLLIN : 0) | (writes ? POLLOUT : 0));
    watched[i] = (struct pollfd){.fd = events ? s->fd : -1, .events = events};
  }
  return count;
}

static int lasting_error(void) { return errno == EAGAIN || errno == EINTR ? 0 : errno; }

static int pull(struct stream *stream) {
  static char buffer[MAX_DATA];
  size_t room = stream->discarding || stream->credit > MAX_DATA ? MAX_DATA : stream->credit;
  long got = stream->directory ? read_entries(stream->directory, buffer, room) : read(stream->fd, buffer, room);
  if (got < 0) return lasting_error();
  if (got == 0) {
    stream->uses &= ~(READS | LISTS);
    send_frame(END, stream->channel, NULL, 0);
  } else if (!stream->discarding) {
    stream->credit -= (size_t)got;
    send_frame(DATA, stream->channel, buffer, (size_t)got);
  }
  return 0;
}

static int push(struct stream *stream) {
  if (stream->held) {
    ssize_t wrote = write(stream->fd, stream->pending, stream->held);
    if (wrote < 0) return lasting_error();
    stream->held -= (size_t)wrote;
    memmove(stream->pending, stream->pending + wrote, stream->held);
    if (wrote) send_numbers(CREDIT, stream->channel, &(uint32_t){(uint32_t)wrote}, 1);
  }
  if (stream->ending && !stream->held) {
    stream->uses &= ~WRITES;
    shutdown(stream->fd, SHUT_WR); /* Only a socket stays open for reading. */
  }
  return 0;
}

static void admit(const struct stream *listener) {
  static uint32_t accepted;
  int fd = has_room(RESERVED) ? accept(listener->fd, NULL, NULL) : -1;
  if (fd < 0) return;
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
  uint32_t channel = 1u << 31 | accepted++;
  add_stream(channel, fd, READS | WRITES);
  struct sockaddr_in local = {0};
  getsockname(listener->fd, (struct sockaddr *)&local, &(socklen_t){sizeof local});
  send_numbers(ACCEPTED, channel, &(uint32_t){ntohs(local.sin_port)}, 1);
}

/* Backwards, because releasing a stream moves the last one into its place. */
void serve_streams(const struct pollfd *watched, size_t watching) {
  while (watching--) {
    struct stream *stream = &streams[watching];
    const struct pollfd *state = &watched[watching];
    if (!state->revents) continue;
    int error = 0;
    if (stream->uses & ACCEPTS) admit(stream);
    else if (state->events & POLLIN) error = pull(stream);
    if (!error && state->events & POLLOUT) error = push(stream);

    if (error) send_failure(stream->channel, error);
    else if (!stream->uses) send_frame(CLOSE, stream->channel, NULL, 0);
    else continue;
    release(stream);
  }
}

void listen_on(const struct request *request) {
  struct sockaddr_in address = {.sin_family = AF_INET,
                                .sin_port = htons((uint16_t)number_at(request, 0)),
                                .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  errno = EMFILE;
  int fd = has_room(1) ? socket(AF_INET, SOCK_STREAM, 0) : -1;
  if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof address) || listen(fd, 512)) {
    send_failure(request->channel, errno);
    if (fd >= 0) close(fd);
    return;
  }
  add_stream(request->channel, fd, ACCEPTS);
  send_frame(DONE, request->channel, NULL, 0);
}
