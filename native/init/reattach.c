#define _GNU_SOURCE
#include "reattach.h"
#include "fatal.h"
#include "wire.h"
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/* RESUME_STATE sends these numbers to the server. */
enum command_state { ABSENT, RUNNING, EXITED, KILLED };

static struct {
  enum command_state state;
  pid_t pid; /* This is 0 once the command has ended. */
  uint32_t started_ms, ended_ms, code_and_signal[2];
} command;

static uint32_t now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (uint32_t)(now.tv_sec * 1000 + now.tv_nsec / 1000000);
}

void make_reattachable(pid_t pid, struct stream *pipes[3]) {
  if (command.state != ABSENT) die("a command is kept already");
  command.state = RUNNING;
  command.pid = pid;
  command.started_ms = now_ms();
  for (int fd = 0; fd < 3; fd++) {
    pipes[fd]->is_reattachable = true;
    pipes[fd]->command_fd = fd;
    if (fd == STDIN_FILENO) continue;
    pipes[fd]->output_buffer = malloc(OUTPUT_BUFFER_BYTES);
    if (!pipes[fd]->output_buffer) die("out of memory");
  }
}

void record_exit(pid_t pid, const uint32_t code_and_signal[2]) {
  if (pid != command.pid) return;
  if (command.state == RUNNING) command.state = EXITED;
  command.pid = 0;
  command.ended_ms = now_ms();
  memcpy(command.code_and_signal, code_and_signal, sizeof command.code_and_signal);
}

void record_kill_all(void) {
  if (command.state == RUNNING) command.state = KILLED;
}

void handle_resume_state(const struct request *request) {
  const struct stream *input = find_reattachable_stream(STDIN_FILENO);
  uint32_t ran_ms = (command.pid ? now_ms() : command.ended_ms) - command.started_ms;
  uint32_t answer[] = {command.state, ran_ms, input ? input->total_bytes : 0};
  send_numbers(DONE, request->channel, answer, 3);
}

/* Returns how many bytes the command has written to `fd` past the offset that the server asks to resume from. */
static uint32_t missed_bytes(const struct request *request, int fd) {
  return find_reattachable_stream(fd)->total_bytes - number_at(request, (size_t)fd - 1);
}

static int rejoin_error(const struct request *request) {
  if (command.state == ABSENT) return ESRCH;
  for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++)
    if (missed_bytes(request, fd) > OUTPUT_BUFFER_BYTES) return ERANGE;
  return 0;
}

pid_t rejoin_streams(const struct request *request) {
  int error = rejoin_error(request);
  if (error) {
    send_failure(request->channel, error);
    return 0;
  }
  for (int fd = 0; fd < 3; fd++) {
    uint32_t channel = request->channel + 1 + (uint32_t)fd;
    struct stream *stream = find_reattachable_stream(fd);
    if (!stream) {
      send_failure(channel, EPIPE); /* The command's input has been closed. */
      continue;
    }
    stream->channel = channel;
    if (fd == STDIN_FILENO) continue;
    stream->modes = READS;
    stream->credit_bytes = WINDOW_BYTES;
    stream->replay_bytes = missed_bytes(request, fd);
    replay_output(stream);
  }
  if (!command.pid) send_numbers(DONE, request->channel, command.code_and_signal, 2);
  return command.pid;
}
