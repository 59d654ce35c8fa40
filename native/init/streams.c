#define _GNU_SOURCE
#include "streams.h"
#include "fatal.h"
#include "listing.h"
#include "wire.h"
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

/* Connections leave this many streams free, so that a flood of connections cannot block commands or files. */
enum { RESERVED_STREAMS = 256 };
enum { MAX_FOLDER_ENTRY_BYTES = 2048 };
enum { SMALL_READ_BYTES = 4096, COALESCE_MS = 5 };

static struct stream streams[MAX_STREAMS];
static size_t stream_count;
static char read_buffer[MAX_DATA_BYTES];

bool has_room_for_streams(size_t wanted) { return stream_count + wanted <= MAX_STREAMS; }

struct stream *add_stream(uint32_t channel, int fd, int modes) {
  fcntl(fd, F_SETFD, FD_CLOEXEC);
  fcntl(fd, F_SETFL, O_NONBLOCK);
  DIR *directory = modes & LISTS ? fdopendir(fd) : NULL;
  char *unwritten = modes & WRITES ? malloc(WINDOW_BYTES) : NULL;
  if ((modes & LISTS && !directory) || (modes & WRITES && !unwritten)) die("out of memory");
  streams[stream_count] = (struct stream){.channel = channel, .fd = fd, .modes = modes, .directory = directory,
                                          .credit_bytes = WINDOW_BYTES, .unwritten = unwritten};
  return &streams[stream_count++];
}

static struct stream *find_stream(uint32_t channel) {
  for (size_t i = 0; i < stream_count; i++)
    if (streams[i].channel == channel) return &streams[i];
  return NULL;
}

struct stream *find_reattachable_stream(int command_fd) {
  for (size_t i = 0; i < stream_count; i++)
    if (streams[i].is_reattachable && streams[i].command_fd == command_fd) return &streams[i];
  return NULL;
}

static uint16_t port_of(const struct stream *listener) {
  struct sockaddr_in local = {0};
  getsockname(listener->fd, (struct sockaddr *)&local, &(socklen_t){sizeof local});
  return ntohs(local.sin_port);
}

struct stream *find_detached_listener(uint16_t port) {
  for (size_t i = 0; i < stream_count; i++)
    if (!streams[i].channel && streams[i].modes == ACCEPTS && port_of(&streams[i]) == port) return &streams[i];
  return NULL;
}

/* A stream with an output buffer is never freed, since any later session may ask for that output again. */
static void release_stream(struct stream *stream) {
  stream->channel = 0;
  if (stream->output_buffer) return;
  if (stream->directory) closedir(stream->directory);
  else close(stream->fd);
  free(stream->unwritten);
  *stream = streams[--stream_count];
}

/*
 * Closes a stream that the server no longer wants. If the server had sent END, its data is still delivered.
 * Otherwise a socket is reset, so that its peer cannot take the cut-off data for complete.
 */
static void abandon_stream(struct stream *stream) {
  if (stream->has_received_end && stream->modes & WRITES) {
    stream->modes = WRITES;
    return;
  }
  if (!stream->has_received_end)
    setsockopt(stream->fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
  release_stream(stream);
}

void detach_streams(void) {
  for (size_t i = stream_count; i--;) {
    struct stream *stream = &streams[i];
    stream->channel = 0;
    stream->unwritten_bytes = 0;
    stream->has_received_end = false;
    if (stream->is_reattachable || stream->modes & ACCEPTS) continue;
    if (stream->is_command_output) stream->modes = DRAINS;
    else abandon_stream(stream);
  }
}

/* Ends the channel but keeps the pipe open, so that a background process can go on writing to it. */
static void close_channel_and_drain(struct stream *stream) {
  send_frame(END, stream->channel, NULL, 0);
  send_frame(CLOSE, stream->channel, NULL, 0);
  stream->channel = 0;
  stream->modes = DRAINS;
}

/* Has the channel end after the bytes that are in the pipe now. */
static void end_output(struct stream *stream) {
  int bytes_in_pipe = 0;
  if (!stream->is_command_output || stream->is_reattachable) die("a channel cannot be settled");
  ioctl(stream->fd, FIONREAD, &bytes_in_pipe);
  stream->bytes_before_end = (size_t)bytes_in_pipe;
  if (!stream->bytes_before_end) close_channel_and_drain(stream);
}

static size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

static void buffer_output(struct stream *stream, const char *bytes, size_t length) {
  size_t offset = stream->total_bytes % OUTPUT_BUFFER_BYTES;
  size_t before_wrap = smaller(length, OUTPUT_BUFFER_BYTES - offset);
  memcpy(stream->output_buffer + offset, bytes, before_wrap);
  memcpy(stream->output_buffer, bytes + before_wrap, length - before_wrap);
  stream->total_bytes += (uint32_t)length;
}

void replay_output(struct stream *stream) {
  while (stream->replay_bytes && stream->credit_bytes) {
    size_t offset = (stream->total_bytes - stream->replay_bytes) % OUTPUT_BUFFER_BYTES;
    size_t length = smaller(smaller(stream->replay_bytes, stream->credit_bytes),
                            smaller(OUTPUT_BUFFER_BYTES - offset, MAX_DATA_BYTES));
    send_frame(DATA, stream->channel, stream->output_buffer + offset, length);
    stream->replay_bytes -= (uint32_t)length;
    stream->credit_bytes -= length;
  }
}

static void receive_input(struct stream *stream, const struct request *request) {
  if (!(stream->modes & WRITES)) die("a channel takes no input");
  if (request->type == END) {
    stream->has_received_end = true;
    return;
  }
  if (request->length > WINDOW_BYTES - stream->unwritten_bytes) die("a channel is over its credit");
  memcpy(stream->unwritten + stream->unwritten_bytes, request->payload, request->length);
  stream->unwritten_bytes += request->length;
}

void handle_stream_frame(const struct request *request) {
  struct stream *stream = find_stream(request->channel);
  if (!stream) return; /* The stream closed while this frame was on its way. */
  switch (request->type) {
  case CLOSE: abandon_stream(stream); break;
  case DISCARD: stream->is_discarding = true; break;
  case END_OUTPUT: end_output(stream); break;
  case CREDIT:
    stream->credit_bytes += number_at(request, 0);
    replay_output(stream);
    break;
  default: receive_input(stream, request);
  }
}

size_t prepare_stream_polls(struct pollfd *polled) {
  for (size_t i = 0; i < stream_count; i++) {
    const struct stream *stream = &streams[i];
    bool can_read = stream->modes & READS && !stream->replay_bytes && (stream->credit_bytes || stream->is_discarding);
    bool can_list = stream->modes & LISTS && stream->credit_bytes >= MAX_FOLDER_ENTRY_BYTES;
    bool can_accept = stream->modes & ACCEPTS && has_room_for_streams(RESERVED_STREAMS);
    bool can_write = stream->modes & WRITES && (stream->unwritten_bytes || stream->has_received_end);
    short events = (short)((can_read || can_list || can_accept ? POLLIN : 0) | (can_write ? POLLOUT : 0));
    if (stream->modes == DRAINS) polled[i] = (struct pollfd){.fd = stream->fd, .events = POLLIN};
    else polled[i] = (struct pollfd){.fd = events && stream->channel ? stream->fd : -1, .events = events};
  }
  return stream_count;
}

/* Returns errno, or 0 if the call only has to be made again. */
static int permanent_error(void) { return errno == EAGAIN || errno == EINTR ? 0 : errno; }

static void drain(struct stream *stream) {
  ssize_t count = read(stream->fd, read_buffer, sizeof read_buffer);
  if (count == 0 || (count < 0 && permanent_error())) release_stream(stream);
}

/* Reads from the descriptor and sends the bytes to the server. Returns an errno, or 0. */
static int read_and_send(struct stream *stream) {
  size_t room = stream->is_discarding ? MAX_DATA_BYTES : smaller(stream->credit_bytes, MAX_DATA_BYTES);
  long count =
      stream->directory ? read_entries(stream->directory, read_buffer, room) : read(stream->fd, read_buffer, room);
  if (count < 0) return permanent_error();
  if (count == 0) {
    stream->modes &= ~(READS | LISTS);
    send_frame(END, stream->channel, NULL, 0);
  } else if (!stream->is_discarding) {
    size_t length = (size_t)count;
    stream->credit_bytes -= length;
    if (stream->output_buffer) buffer_output(stream, read_buffer, length);
    send_frame(DATA, stream->channel, read_buffer, length);
    if (stream->bytes_before_end > length) stream->bytes_before_end -= length;
    else if (stream->bytes_before_end) close_channel_and_drain(stream);
    /* A frame out of a pod passes through many programs, so the init pauses to let small writes add up. */
    if (stream->output_buffer && length < SMALL_READ_BYTES) poll(NULL, 0, COALESCE_MS);
  }
  return 0;
}

/* Writes what the server sent to the descriptor, and gives credit for it. Returns an errno, or 0. */
static int write_received(struct stream *stream) {
  if (stream->unwritten_bytes) {
    ssize_t written = write(stream->fd, stream->unwritten, stream->unwritten_bytes);
    if (written < 0) return permanent_error();
    stream->unwritten_bytes -= (size_t)written;
    stream->total_bytes += (uint32_t)written;
    memmove(stream->unwritten, stream->unwritten + written, stream->unwritten_bytes);
    if (written) send_numbers(CREDIT, stream->channel, &(uint32_t){(uint32_t)written}, 1);
  }
  if (stream->has_received_end && !stream->unwritten_bytes) {
    stream->modes &= ~WRITES;
    shutdown(stream->fd, SHUT_WR); /* A socket stays open for reading. Any other descriptor is closed next. */
  }
  return 0;
}

static void accept_connection(const struct stream *listener) {
  static uint32_t accepted_count;
  int fd = has_room_for_streams(RESERVED_STREAMS) ? accept(listener->fd, NULL, NULL) : -1;
  if (fd < 0) return;
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
  uint32_t channel = 1u << 31 | accepted_count++;
  add_stream(channel, fd, READS | WRITES);
  send_numbers(ACCEPTED, channel, &(uint32_t){port_of(listener)}, 1);
}

/* The loop runs backwards, because releasing a stream moves the last stream into its place. */
void serve_streams(const struct pollfd *polled, size_t polled_count) {
  for (size_t i = polled_count; i--;) {
    struct stream *stream = &streams[i];
    if (!polled[i].revents) continue;
    if (stream->modes == DRAINS) {
      drain(stream);
      continue;
    }
    int error = 0;
    if (stream->modes & ACCEPTS) accept_connection(stream);
    else if (polled[i].events & POLLIN) error = read_and_send(stream);
    if (!error && polled[i].events & POLLOUT) error = write_received(stream);

    if (error) send_failure(stream->channel, error);
    else if (!stream->modes) send_frame(CLOSE, stream->channel, NULL, 0);
    else continue;
    release_stream(stream);
  }
}
