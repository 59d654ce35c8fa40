/*
 * The init is process 1 of every sandbox. It takes requests on standard input and answers on standard
 * output; src/runtimes/init/frames.ts describes the protocol. It decides nothing, and when its input
 * ends it kills everything that it started and exits.
 */
#pragma once
#define _GNU_SOURCE
#include <dirent.h>
#include <poll.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { VERSION = 1, HEADER = 9, MAX_REQUEST = 2 << 20, MAX_DATA = 64 << 10, WINDOW = 256 << 10 };
enum { MAX_STREAMS = 768, MAX_PROCESSES = 128 };

enum frame {
  DATA = 1, END, CLOSE, CREDIT,                                           /* either way */
  CONFINE = 16, SPAWN, SWEEP, READ, WRITE, LIST, LISTEN, DISCARD, SIGNAL, /* to the init */
  READY = 32, DONE, FAILED, ACCEPTED,                                     /* from the init */
};

struct request {
  uint8_t type;
  uint32_t channel, length;
  char *payload;
};

/* wire.c */
_Noreturn void die(const char *why);
void receive_requests(void (*handle)(const struct request *));
uint32_t number_at(const struct request *request, size_t index);
char *text_at(const struct request *request, size_t offset);
void send_frame(enum frame type, uint32_t channel, const void *payload, size_t length);
void send_numbers(enum frame type, uint32_t channel, const uint32_t *numbers, size_t count);
void send_failure(uint32_t channel, int error);

/* streams.c */
enum use { READS = 1, WRITES = 2, LISTS = 4, ACCEPTS = 8 };
bool has_room(size_t streams);
void add_stream(uint32_t channel, int fd, int uses);
void steer_stream(const struct request *request);
size_t watch_streams(struct pollfd *watched);
void serve_streams(const struct pollfd *watched, size_t count);
void listen_on(const struct request *request);

/* files.c */
void open_path(const struct request *request);
long read_entries(DIR *directory, char *buffer, size_t size);

/* processes.c */
void confine(const struct request *request);
void spawn(const struct request *request);
void signal_all(const struct request *request);
void reap(void);
void kill_all(void);
void sweep(const struct request *request);
