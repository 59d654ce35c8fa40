/* The constants of the protocol, which src/runtimes/shared/init/frames.ts explains. The two files must agree. */
#pragma once
#include <stdint.h>

enum {
  PROTOCOL_VERSION = 1,
  HEADER_BYTES = 9,
  MAX_REQUEST_BYTES = 2 << 20,
  MAX_DATA_BYTES = 64 << 10,
  WINDOW_BYTES = 256 << 10,
  OUTPUT_BUFFER_BYTES = 2 << 20,
};

enum frame_type {
  /* Either side sends these on an open channel. */
  DATA = 1, END, CLOSE, CREDIT,
  /* The server sends these for a live sandbox. */
  END_OUTPUT, LAST_PID, KILL,
  READ_ABSOLUTE, WRITE_ABSOLUTE, LIST_ABSOLUTE, STAT, MKDIR, MOVE, REMOVE,
  /* The server sends these for any box. */
  CONFINE = 16, SPAWN, KILL_ALL, READ, WRITE, LIST, LISTEN, DISCARD, SIGNAL_ALL,
  /* The server sends these only to the init of a pod. */
  SPAWN_REATTACHABLE = 25, RESUME_STATE, REJOIN, DIAL, READ_CONTAINER_FILE, GET_ENV,
  /* The init sends these. */
  READY = 32, DONE, FAILED, ACCEPTED,
};

/* A frame from the server. Its payload is valid only until the request's handler returns. */
struct request {
  uint8_t type;
  uint32_t channel, length;
  char *payload;
};
