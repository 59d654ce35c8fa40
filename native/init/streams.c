/* Carries bytes between channels and descriptors: pipes, files, folders and relayed connections. */
#include "init.h"
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

/* Connections leave this many places free, so that a flood of them cannot block commands or files. */
enum { RESERVED = 256, MAX_ENTRY = 2048 };
enum { TRICKLE = 4096, GATHER_MS = 5 };

static struct stream streams[MAX_STREAMS];
static size_t count;

bool has_room(size_t wanted) { return count + wanted <= MAX_STREAMS; }

struct stream *add_stream(uint32_t channel, int fd, int uses) {
  fcntl(fd, F_SETFD, FD_CLOEXEC);
  fcntl(fd, F_SETFL, O_NONBLOCK);
  DIR *directory = uses & LISTS ? fdopendir(fd) : NULL;
  char *pending = uses & WRITES ? malloc(WINDOW) : NULL;
  if ((uses & LISTS && !directory) || (uses & WRITES && !pending)) die("out of memory");
  streams[count] = (struct stream){
      .channel = channel, .fd = fd, .uses = uses, .directory = directory, .credit = WINDOW, .pending = pending};
  return &streams[count++];
}

struct stream *kept_stream(int fd) {
  for (size_t i = 0; i < count; i++)
    if (streams[i].role == 1 + fd) return &streams[i];
  return NULL;
}

/* Kept output stays to the last, since any later session may ask for it again. */
static void release(struct stream *stream) {
  stream->channel = 0;
  if (stream->tape) return;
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

/* At the end of a session. Listeners and the kept command's pipes wait for the next one to ask for them. */
void shelve_streams(void) {
  for (size_t i = count; i--;) {
    struct stream *stream = &streams[i];
    stream->channel = 0;
    stream->held = 0;
    stream->ending = false;
    if (stream->role || stream->uses & ACCEPTS) continue;
    if (stream->is_output) stream->uses = DRAINS;
    else abandon(stream);
  }
}

/* Ends the channel, but not the pipe: whatever still writes to it may go on, unheard. */
static void see_off(struct stream *stream) {
  send_frame(END, stream->channel, NULL, 0);
  send_frame(CLOSE, stream->channel, NULL, 0);
  stream->channel = 0;
  stream->uses = DRAINS;
}

static void settle(struct stream *stream) {
  int waiting = 0;
  if (!stream->is_output || stream->role) die("a channel cannot be settled");
  ioctl(stream->fd, FIONREAD, &waiting);
  stream->owed = (size_t)waiting;
  if (!stream->owed) see_off(stream);
}

void steer_stream(const struct request *request) {
  struct stream *stream = streams;
  while (stream < streams + count && stream->channel != request->channel) stream++;
  if (stream == streams + count) return; /* It closed while this frame was on its way. */

  if (request->type == CLOSE) abandon(stream);
  else if (request->type == CREDIT) stream->credit += number_at(request, 0), replay(stream);
  else if (request->type == DISCARD) stream->discarding = true;
  else if (request->type == SETTLE) settle(stream);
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
    bool reads = (s->uses & READS && !s->behind && (s->credit || s->discarding)) ||
                 (s->uses & LISTS && s->credit >= MAX_ENTRY) || (s->uses & ACCEPTS && has_room(RESERVED));
    bool writes = s->uses & WRITES && (s->held || s->ending);
    short events = (short)((reads ? POLLIN : 0) | (writes ? POLLOUT : 0));
    watched[i] = (struct pollfd){.fd = events && s->channel ? s->fd : -1, .events = events};
    if (s->uses == DRAINS) watched[i] = (struct pollfd){.fd = s->fd, .events = POLLIN};
  }
  return count;
}

static int lasting_error(void) { return errno == EAGAIN || errno == EINTR ? 0 : errno; }

static char buffer[MAX_DATA];

static void drain(struct stream *stream) {
  ssize_t got = read(stream->fd, buffer, sizeof buffer);
  if (got == 0 || (got < 0 && lasting_error())) release(stream);
}

static int pull(struct stream *stream) {
  size_t room = stream->discarding || stream->credit > MAX_DATA ? MAX_DATA : stream->credit;
  long got = stream->directory ? read_entries(stream->directory, buffer, room) : read(stream->fd, buffer, room);
  if (got < 0) return lasting_error();
  if (got == 0) {
    stream->uses &= ~(READS | LISTS);
    send_frame(END, stream->channel, NULL, 0);
  } else if (!stream->discarding) {
    stream->credit -= (size_t)got;
    if (stream->tape) record(stream, buffer, (size_t)got);
    send_frame(DATA, stream->channel, buffer, (size_t)got);
    if (stream->owed > (size_t)got) stream->owed -= (size_t)got;
    else if (stream->owed) see_off(stream);
    /* A frame out of a pod passes through many programs, so a trickle is left to gather. */
    if (stream->tape && got < TRICKLE) poll(NULL, 0, GATHER_MS);
  }
  return 0;
}

static int push(struct stream *stream) {
  if (stream->held) {
    ssize_t wrote = write(stream->fd, stream->pending, stream->held);
    if (wrote < 0) return lasting_error();
    stream->held -= (size_t)wrote;
    stream->moved += (uint32_t)wrote;
    memmove(stream->pending, stream->pending + wrote, stream->held);
    if (wrote) send_numbers(CREDIT, stream->channel, &(uint32_t){(uint32_t)wrote}, 1);
  }
  if (stream->ending && !stream->held) {
    stream->uses &= ~WRITES;
    shutdown(stream->fd, SHUT_WR); /* Only a socket stays open for reading. */
  }
  return 0;
}

static uint16_t port_of(const struct stream *listener) {
  struct sockaddr_in local = {0};
  getsockname(listener->fd, (struct sockaddr *)&local, &(socklen_t){sizeof local});
  return ntohs(local.sin_port);
}

static void admit(const struct stream *listener) {
  static uint32_t accepted;
  int fd = has_room(RESERVED) ? accept(listener->fd, NULL, NULL) : -1;
  if (fd < 0) return;
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
  uint32_t channel = 1u << 31 | accepted++;
  add_stream(channel, fd, READS | WRITES);
  send_numbers(ACCEPTED, channel, &(uint32_t){port_of(listener)}, 1);
}

/* Backwards, because releasing a stream moves the last one into its place. */
void serve_streams(const struct pollfd *watched, size_t watching) {
  while (watching--) {
    struct stream *stream = &streams[watching];
    const struct pollfd *state = &watched[watching];
    if (!state->revents) continue;
    int error = 0;
    if (stream->uses == DRAINS) {
      drain(stream);
      continue;
    }
    if (stream->uses & ACCEPTS) admit(stream);
    else if (state->events & POLLIN) error = pull(stream);
    if (!error && state->events & POLLOUT) error = push(stream);

    if (error) send_failure(stream->channel, error);
    else if (!stream->uses) send_frame(CLOSE, stream->channel, NULL, 0);
    else continue;
    release(stream);
  }
}

static int open_port(uint16_t port, bool everywhere) {
  int fd = socket(everywhere ? AF_INET6 : AF_INET, SOCK_STREAM, 0), failed;
  if (everywhere && fd >= 0) {
    struct sockaddr_in6 any = {.sin6_family = AF_INET6, .sin6_port = htons(port)};
    setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
    failed = bind(fd, (struct sockaddr *)&any, sizeof any);
  } else {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port)};
    address.sin_addr.s_addr = htonl(everywhere ? INADDR_ANY : INADDR_LOOPBACK);
    if (everywhere) fd = socket(AF_INET, SOCK_STREAM, 0); /* This kernel has no IPv6. */
    failed = fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof address);
  }
  if (!failed && !listen(fd, 512)) return fd;
  int error = errno;
  close(fd);
  return errno = error, -1;
}

void listen_on(const struct request *request) {
  uint16_t port = (uint16_t)number_at(request, 0);
  struct stream *listener = streams;
  while (listener < streams + count && (listener->channel || listener->uses != ACCEPTS || port_of(listener) != port))
    listener++;
  if (listener == streams + count) {
    errno = EMFILE;
    int fd = has_room(1) ? open_port(port, number_at(request, 1)) : -1;
    if (fd < 0) return send_failure(request->channel, errno);
    listener = add_stream(0, fd, ACCEPTS);
  }
  listener->channel = request->channel;
  send_frame(DONE, request->channel, NULL, 0);
}
