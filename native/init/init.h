/*
 * The init is process 1 of every sandbox. It takes requests on standard input and answers on standard
 * output; src/runtimes/shared/init/frames.ts describes the protocol. It decides nothing, and when its input
 * ends it kills everything that it started and exits. In a pod it waits for the next session instead.
 */
#pragma once
#define _GNU_SOURCE
#include <dirent.h>
#include <poll.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

enum { VERSION = 1, HEADER = 9, MAX_REQUEST = 2 << 20, MAX_DATA = 64 << 10, WINDOW = 256 << 10 };
enum { MAX_STREAMS = 768, MAX_PROCESSES = 128, TAPE = 2 << 20 };

enum frame {
  DATA = 1, END, CLOSE, CREDIT,                                           /* either way */
  SETTLE, LAST_PID, KILL,                                                 /* to the init, about commands */
  FETCH, STORE, BROWSE, STAT, MKDIR, MOVE, REMOVE,                        /* to process 1, about files */
  CONFINE = 16, SPAWN, SWEEP, READ, WRITE, LIST, LISTEN, DISCARD, SIGNAL, /* to the init */
  KEEP = 25, RECALL, REJOIN, DIAL, INSPECT, VARIABLE,                     /* to the init of a pod */
  READY = 32, DONE, FAILED, ACCEPTED,                                     /* from the init */
};

struct request {
  uint8_t type;
  uint32_t channel, length;
  char *payload;
};

/* wire.c */
_Noreturn void die(const char *why);
void reset_wire(void);
void receive_requests(void (*handle)(const struct request *));
uint32_t number_at(const struct request *request, size_t index);
char *text_at(const struct request *request, size_t offset);
void send_frame(enum frame type, uint32_t channel, const void *payload, size_t length);
void send_numbers(enum frame type, uint32_t channel, const uint32_t *numbers, size_t count);
void send_failure(uint32_t channel, int error);

/* sessions.c */
extern int door;     /* Where sessions come in, or -1 if there is only the first. */
extern pid_t bridge; /* The process that carries the current one, or 0. */
void open_door(unsigned seconds);
void answer_door(void);
void hang_up(void);
void note_request(void);
bool take_session(void);
int attach(void);

/* pod.c */
int install(const char *target);
void dial(const struct request *request);
void tell_variable(const struct request *request);
void inherit_environment(char **given);

/* streams.c */
enum use { READS = 1, WRITES = 2, LISTS = 4, ACCEPTS = 8, DRAINS = 16 };
struct stream {
  uint32_t channel; /* 0 while no session has it. */
  int fd, uses;     /* A stream with no use left is closed. */
  DIR *directory;
  size_t credit; /* How much the server will still take. */
  char *pending; /* What the server sent and the descriptor has not taken yet. */
  size_t held;
  bool ending, discarding;
  bool is_output;  /* Of a command, which would die of its being closed. */
  size_t owed;     /* After SETTLE: how much is still to be sent before the end. */
  int role;        /* For the kept command: 1 + the number of its descriptor. */
  char *tape;      /* The last TAPE bytes that were read, in a ring. */
  uint32_t moved;  /* All that was read or written, modulo 2^32. */
  uint32_t behind; /* How much of the tape this session has yet to get. */
};
bool has_room(size_t streams);
struct stream *add_stream(uint32_t channel, int fd, int uses);
struct stream *kept_stream(int fd);
void shelve_streams(void);
void steer_stream(const struct request *request);
size_t watch_streams(struct pollfd *watched);
void serve_streams(const struct pollfd *watched, size_t count);
void listen_on(const struct request *request);

/* kept.c */
void keep_command(pid_t pid, struct stream *pipes[3]);
void note_ending(pid_t pid, const uint32_t ending[2]);
void note_sweep(void);
void record(struct stream *stream, const char *bytes, size_t length);
void replay(struct stream *stream);
void recall(const struct request *request);
void rejoin(const struct request *request);

/* files.c */
void open_path(const struct request *request);
long read_entries(DIR *directory, char *buffer, size_t size);

/* tree.c */
void serve_tree(const struct request *request);

/* processes.c */
void confine(const struct request *request);
void spawn(const struct request *request);
void tell_last_pid(const struct request *request);
void signal_command(const struct request *request);
void direct_exit(pid_t pid, uint32_t channel);
void shelve_commands(void);
void signal_all(const struct request *request);
void reap(void);
void kill_all(void);
void sweep(const struct request *request);
