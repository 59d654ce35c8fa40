/* A stream carries bytes between a channel and a descriptor: a pipe, a file, a folder or a relayed connection. */
#pragma once
#include "protocol.h"
#include <dirent.h>
#include <poll.h>
#include <stdbool.h>
#include <stddef.h>

enum { MAX_STREAMS = 768 };

/* What the init does with a stream's descriptor. To drain it is to read from it and drop the bytes. */
enum stream_mode { READS = 1, WRITES = 2, LISTS = 4, ACCEPTS = 8, DRAINS = 16 };

struct stream {
  uint32_t channel; /* This is 0 while no session uses the stream. */
  int fd;
  int modes; /* A set of stream_mode flags. The stream is closed when none is left. */
  DIR *directory;

  /* From the server to the descriptor: */
  char *unwritten; /* The bytes that the server sent and the descriptor has not taken yet. */
  size_t unwritten_bytes;
  bool has_received_end;

  /* From the descriptor to the server: */
  size_t credit_bytes; /* How much more the server will take. */
  bool is_discarding;
  bool is_command_output;  /* Such a pipe is drained and not closed, or the command would die of SIGPIPE. */
  size_t bytes_before_end; /* After END_OUTPUT, how much must still be sent before the channel ends. */

  /* For the pipes of the reattachable command: */
  bool is_reattachable;
  int command_fd;        /* The pipe's number in the command: 0, 1 or 2. */
  char *output_buffer;   /* A ring buffer with the last OUTPUT_BUFFER_BYTES that were read. */
  uint32_t total_bytes;  /* All that was read or written, modulo 2^32. */
  uint32_t replay_bytes; /* How much of the ring buffer this session has yet to get. */
};

bool has_room_for_streams(size_t wanted);
/* Takes ownership of `fd`. The pointer is valid only until a stream is released. */
struct stream *add_stream(uint32_t channel, int fd, int modes);
/* These two return NULL if there is no such stream. */
struct stream *find_reattachable_stream(int command_fd);
struct stream *find_detached_listener(uint16_t port);

/* Handles a frame on an open channel: DATA, END, CLOSE, CREDIT, DISCARD or END_OUTPUT. */
void handle_stream_frame(const struct request *request);
/* Sends as much of `replay_bytes` as the stream's credit allows. */
void replay_output(struct stream *stream);
/* Closes the previous session's streams. Listeners and reattachable pipes stay, for the new session to ask for. */
void detach_streams(void);

/* Fills in one entry for each stream, and returns their number. After the poll, pass both to serve_streams. */
size_t prepare_stream_polls(struct pollfd *polled);
void serve_streams(const struct pollfd *polled, size_t polled_count);
