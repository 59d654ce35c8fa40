#define _GNU_SOURCE
#include "wire.h"
#include "fatal.h"
#include "sessions.h"
#include <arpa/inet.h>
#include <errno.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

/* How many bytes of an unfinished request are waiting at the start of the inbox. */
static size_t buffered_bytes;

static void handle_disconnect(void) {
  if (!is_in_pod()) clean_up_and_exit(0);
  end_session();
}

void discard_partial_request(void) { buffered_bytes = 0; }

static uint32_t decode_number(const char *bytes) {
  uint32_t number;
  memcpy(&number, bytes, sizeof number);
  return ntohl(number);
}

void receive_requests(void (*handle)(const struct request *)) {
  static char inbox[HEADER_BYTES + MAX_REQUEST_BYTES];
  ssize_t count = read(STDIN_FILENO, inbox + buffered_bytes, sizeof inbox - buffered_bytes);
  if (count < 0 && (errno == EINTR || errno == EAGAIN)) return;
  if (count <= 0) return handle_disconnect();
  buffered_bytes += (size_t)count;
  reset_idle_timer();

  char *next = inbox;
  while (buffered_bytes >= HEADER_BYTES) {
    struct request request = {.type = (uint8_t)next[0], .channel = decode_number(next + 1),
                              .length = decode_number(next + 5), .payload = next + HEADER_BYTES};
    if (request.length > MAX_REQUEST_BYTES) die("a request is too long");
    if (buffered_bytes < HEADER_BYTES + request.length) break;
    handle(&request);
    next += HEADER_BYTES + request.length;
    buffered_bytes -= HEADER_BYTES + request.length;
  }
  memmove(inbox, next, buffered_bytes);
}

uint32_t number_at(const struct request *request, size_t index) {
  if (request->length < 4 * (index + 1)) die("a request is too short");
  return decode_number(request->payload + 4 * index);
}

char *text_at(const struct request *request, size_t offset) {
  if (offset >= request->length || request->payload[request->length - 1]) die("a text has no end");
  return request->payload + offset;
}

/* A frozen server stops reading. The wait also watches for a new session, or that server would block it. */
static void wait_until_writable(void) {
  struct pollfd polled[] = {{.fd = STDOUT_FILENO, .events = POLLOUT}, {.fd = session_listener, .events = POLLIN}};
  if (poll(polled, 2, -1) > 0 && polled[1].revents) accept_session();
}

void send_frame(enum frame_type type, uint32_t channel, const void *payload, size_t length) {
  static char outbox[HEADER_BYTES + MAX_DATA_BYTES];
  const uint32_t header[] = {htonl(channel), htonl((uint32_t)length)};
  outbox[0] = (char)type;
  memcpy(outbox + 1, header, sizeof header);
  if (length) memcpy(outbox + HEADER_BYTES, payload, length);

  for (size_t sent = 0; sent < HEADER_BYTES + length && has_session();) {
    ssize_t written = write(STDOUT_FILENO, outbox + sent, HEADER_BYTES + length - sent);
    if (written >= 0) sent += (size_t)written;
    else if (errno == EAGAIN) wait_until_writable();
    else if (errno != EINTR) handle_disconnect();
  }
}

void send_numbers(enum frame_type type, uint32_t channel, const uint32_t *numbers, size_t count) {
  uint32_t encoded[8];
  for (size_t i = 0; i < count; i++) encoded[i] = htonl(numbers[i]);
  send_frame(type, channel, encoded, 4 * count);
}

void send_failure(uint32_t channel, int error) {
  send_numbers(FAILED, channel, &(uint32_t){(uint32_t)error}, 1);
}
