/* Reads frames from standard input, and writes frames to standard output. */
#pragma once
#include "protocol.h"
#include <stddef.h>

/* Reads once, and calls `handle` for each request that is now complete. */
void receive_requests(void (*handle)(const struct request *));
/* Drops the unfinished request that the previous session may have left. */
void discard_partial_request(void);

/* These two read a request's payload, and end the init if it is malformed. */
uint32_t number_at(const struct request *request, size_t index);
char *text_at(const struct request *request, size_t offset);

/*
 * Blocks until the frame is written. That is safe because the server always reads, and slows a channel down only by
 * giving it no credit. Between the sessions of a pod, the frame is dropped.
 */
void send_frame(enum frame_type type, uint32_t channel, const void *payload, size_t length);
/* Sends a frame of at most eight numbers. */
void send_numbers(enum frame_type type, uint32_t channel, const uint32_t *numbers, size_t count);
void send_failure(uint32_t channel, int error);
