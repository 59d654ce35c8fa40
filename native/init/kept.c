/* The one command that a later session can take over: how it ended, and the last of its output. */
#include "init.h"
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum state { ABSENT, RUNNING, EXITED, SWEPT };

static struct {
  enum state state;
  pid_t pid; /* 0 once it has ended. */
  uint32_t started, ended, ending[2];
} kept;

static uint32_t milliseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (uint32_t)(now.tv_sec * 1000 + now.tv_nsec / 1000000);
}

void keep_command(pid_t pid, struct stream *pipes[3]) {
  if (kept.state != ABSENT) die("a command is kept already");
  kept.state = RUNNING, kept.pid = pid, kept.started = milliseconds();
  for (int fd = 0; fd < 3; fd++) {
    pipes[fd]->role = 1 + fd;
    if (fd && !(pipes[fd]->tape = malloc(TAPE))) die("out of memory");
  }
}

void note_ending(pid_t pid, const uint32_t ending[2]) {
  if (pid != kept.pid) return;
  if (kept.state == RUNNING) kept.state = EXITED;
  kept.pid = 0, kept.ended = milliseconds();
  memcpy(kept.ending, ending, sizeof kept.ending);
}

void note_sweep(void) {
  if (kept.state == RUNNING) kept.state = SWEPT;
}

static size_t least(size_t a, size_t b) { return a < b ? a : b; }

void record(struct stream *stream, const char *bytes, size_t length) {
  size_t at = stream->moved % TAPE, first = least(length, TAPE - at);
  memcpy(stream->tape + at, bytes, first);
  memcpy(stream->tape, bytes + first, length - first);
  stream->moved += (uint32_t)length;
}

void replay(struct stream *stream) {
  while (stream->behind && stream->credit) {
    size_t at = (stream->moved - stream->behind) % TAPE;
    size_t length = least(least(stream->behind, stream->credit), least(TAPE - at, MAX_DATA));
    send_frame(DATA, stream->channel, stream->tape + at, length);
    stream->behind -= (uint32_t)length;
    stream->credit -= length;
  }
}

void recall(const struct request *request) {
  const struct stream *input = kept_stream(0);
  uint32_t answer[] = {kept.state, (kept.pid ? milliseconds() : kept.ended) - kept.started, input ? input->moved : 0};
  send_numbers(DONE, request->channel, answer, 3);
}

static uint32_t backlog(const struct request *request, int fd) {
  return kept_stream(fd)->moved - number_at(request, (size_t)fd - 1);
}

void rejoin(const struct request *request) {
  if (kept.state == ABSENT) return send_failure(request->channel, ESRCH);
  if (backlog(request, 1) > TAPE || backlog(request, 2) > TAPE) return send_failure(request->channel, ERANGE);
  for (int fd = 0; fd < 3; fd++) {
    uint32_t channel = request->channel + 1 + (uint32_t)fd;
    struct stream *stream = kept_stream(fd);
    if (!stream) send_failure(channel, EPIPE);
    else stream->channel = channel;
    if (!stream || !fd) continue;
    stream->uses = READS, stream->credit = WINDOW, stream->behind = backlog(request, fd);
    replay(stream);
  }
  if (kept.pid) direct_exit(kept.pid, request->channel);
  else send_numbers(DONE, request->channel, kept.ending, 2);
}
