/* Frames on standard input and output. */
#include "init.h"
#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static _Noreturn void leave(int status) {
  kill_all();
  exit(status);
}

static size_t held;

static void lose_server(void) {
  if (door < 0) leave(0);
  hang_up();
}

void reset_wire(void) { held = 0; }

void die(const char *why) {
  fprintf(stderr, "init: %s\n", why);
  leave(1);
}

static uint32_t decode(const char *bytes) {
  uint32_t number;
  memcpy(&number, bytes, sizeof number);
  return ntohl(number);
}

void receive_requests(void (*handle)(const struct request *)) {
  static char inbox[HEADER + MAX_REQUEST];
  ssize_t got = read(STDIN_FILENO, inbox + held, sizeof inbox - held);
  if (got < 0 && (errno == EINTR || errno == EAGAIN)) return;
  if (got <= 0) return lose_server();
  held += (size_t)got;
  note_request();

  char *next = inbox;
  while (held >= HEADER) {
    struct request request = {(uint8_t)next[0], decode(next + 1), decode(next + 5), next + HEADER};
    if (request.length > MAX_REQUEST) die("a request is too long");
    if (held < HEADER + request.length) break;
    handle(&request);
    next += HEADER + request.length;
    held -= HEADER + request.length;
  }
  memmove(inbox, next, held);
}

uint32_t number_at(const struct request *request, size_t index) {
  if (request->length < 4 * (index + 1)) die("a request is too short");
  return decode(request->payload + 4 * index);
}

char *text_at(const struct request *request, size_t offset) {
  if (offset >= request->length || request->payload[request->length - 1]) die("a text has no end");
  return request->payload + offset;
}

/* A server that has frozen reads no more, and must not keep its successor out. */
static void await_room(void) {
  struct pollfd watched[] = {{.fd = STDOUT_FILENO, .events = POLLOUT}, {.fd = door, .events = POLLIN}};
  if (poll(watched, 2, -1) > 0 && watched[1].revents) answer_door();
}

/* Blocking is safe: the server always reads, and holds back one channel by giving it no credit. */
void send_frame(enum frame type, uint32_t channel, const void *payload, size_t length) {
  static char outbox[HEADER + MAX_DATA];
  const uint32_t header[] = {htonl(channel), htonl((uint32_t)length)};
  outbox[0] = (char)type;
  memcpy(outbox + 1, header, sizeof header);
  if (length) memcpy(outbox + HEADER, payload, length);

  for (size_t sent = 0; sent < HEADER + length && (door < 0 || bridge);) {
    ssize_t wrote = write(STDOUT_FILENO, outbox + sent, HEADER + length - sent);
    if (wrote >= 0) sent += (size_t)wrote;
    else if (errno == EAGAIN) await_room();
    else if (errno != EINTR) lose_server();
  }
}

void send_numbers(enum frame type, uint32_t channel, const uint32_t *numbers, size_t count) {
  uint32_t encoded[8];
  for (size_t i = 0; i < count; i++) encoded[i] = htonl(numbers[i]);
  send_frame(type, channel, encoded, 4 * count);
}

void send_failure(uint32_t channel, int error) {
  send_numbers(FAILED, channel, &(uint32_t){(uint32_t)error}, 1);
}
